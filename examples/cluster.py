"""Launch on a Ray cluster: python examples/cluster.py [PARTITIONED_CASE [HOST:PORT]]

Without an address it runs on an embedded Ray. Without a case it partitions a bundled one.
"""

import sys
import tempfile

import tieline

with tempfile.TemporaryDirectory() as case:
    if len(sys.argv) > 1:
        case = sys.argv[1]
    else:
        tieline.partition("atc9", out=case)
    result = tieline.atc(case, address=sys.argv[2] if len(sys.argv) > 2 else None)

if not result.converged:
    sys.exit(result.message)
print(f"Expected cost {result.total_cost:,.1f} after {result.rounds} rounds")
print(result.atc)
