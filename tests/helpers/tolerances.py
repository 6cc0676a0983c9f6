"""The usual error that a test allows each method, against an oracle or a known value.

Each figure leaves a margin over the worst error that the tests see, and none is tighter than the
method's stopping rule, so that another processor's rounding cannot fail a test.
"""

_ADMM_FAMILY = ("admm", "gauss-seidel", "exchange")

COST = {"central": 1e-12, "newton": 1e-6} | dict.fromkeys(_ADMM_FAMILY, 1e-4)
"""Relative error in a cost. The simplex method ends on a vertex, so `central` has only rounding.
`newton` stops at a gap of 1e-7, and the others at 5e-5."""

SECURE_COST = COST | {"central": 1e-9}
"""Relative error in the cost of an outage run, where `central` is off by up to 2e-11."""

SEARCH_COST = COST | {"central": 1e-6, "newton": 1e-5}
"""Relative error in the cost of the sequential model. The MILP of `central` stops at a gap of
1e-7, and the search of `newton` at up to 1e-6."""

MW = {"central": 1e-6, "newton": 1e-3} | dict.fromkeys(_ADMM_FAMILY, 0.03)
"""Error in a flow, an output or a balance, in MW, where loads are about 100 MW."""

PRICE = {"central": 1e-7, "newton": 5e-3} | dict.fromkeys(_ADMM_FAMILY, 0.03)
"""Error in a price, per MWh, where prices are about 30. `newton` stops at a dual residual of 1e-4
of that, and `admm` at 3e-4."""
