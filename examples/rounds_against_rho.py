"""Rounds against rho, for three kinds of ADMM: python examples/rounds_against_rho.py [CASE]"""

import sys

import pandas as pd

import tieline

case = tieline.load(sys.argv[1] if len(sys.argv) > 1 else "atc6")
rounds = {}
for method in ("gauss-seidel", "exchange", "admm"):
    runs = tieline.sweep_rho(case, [0.001, 0.01, 0.1, 1], method=method, runtime="local").runs
    rounds[method] = runs[runs.status == "converged"].set_index("rho").rounds
print(pd.DataFrame(rounds))
