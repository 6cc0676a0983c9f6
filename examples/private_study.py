"""A privacy-preserving TSO study on your own grid: python examples/private_study.py [GRID]

It compares what admm and newton need, and what each gives away.
"""

import sys
import tempfile
from pathlib import Path

import tieline

grid = tieline.load(sys.argv[1] if len(sys.argv) > 1 else "rts24")
print(f"With all data in one place: {tieline.dispatch(grid, method='central').total_cost:,.1f}")

with tempfile.TemporaryDirectory() as folder:
    tieline.partition(grid, out=Path(folder, "case"))
    for method in ("admm", "newton"):
        run = Path(folder, method)
        result = tieline.dispatch(Path(folder, "case"), method=method, runtime="local", out=run)
        outcome = f"{result.total_cost:,.1f}" if result.converged else result.status
        print(f"\n{method}: {outcome} after {result.rounds} rounds")
        print(tieline.audit(run, case=grid).zone_errors)
