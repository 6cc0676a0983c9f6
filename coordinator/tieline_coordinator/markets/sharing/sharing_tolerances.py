"""The tolerances of line sharing. None is a fixed number of MW or of currency."""

# Whether a schedule fits
ROUNDING = 1e-10
"""Share of the traded MW that a power flow of vertex solutions cannot tell from zero."""
OVERLOAD = 1e-6
"""Overload allowed, as a share of a line's rating or of the traded MW if that is less. The
iteration only approaches a limit."""
IMBALANCE = 1e-6
"""Imbalance allowed, as a share of the traded MW. A market that balances misses by far less."""

# The paper's iteration, and offers that are passed on
SETTLED_MOVE = 3e-4
"""Move of an injection, as a share of the traded MW, at which the schedules count as settled. The
iteration only approaches its end, so some move always remains."""
CYCLE_DISTANCE = 1e-3
"""A schedule within this share of the last move from an earlier one is in a cycle. An iteration
that converges does not come back so closely."""
PATIENCE = 25
"""Rounds in which the iteration must make `PROGRESS`, or it counts as cycling."""
PROGRESS = 0.99
"""The error must fall to this share of the least so far, or a cycle that drifts could go on."""
MAX_ROUNDS = 200
"""Rounds of the paper's iteration, after which the search gets the rest."""
MAX_PASSED = 1e3
"""Cap on the MW passed on at once, as a multiple of the traded MW. Taking nearly all of 1e9 MW
would round off what is left."""

# The search for a schedule that fits
CUT_DEPTH = 10.0
"""Each market is asked for this many times the overload. A deep cut makes for few rounds, and a
finite one keeps unlimited offers out of the columns."""
LP_SIZE = 1e3
"""Size of the traded MW in the LP, which puts HiGHS's absolute tolerances below rounding."""
LP_FEASIBILITY = 1e-9
"""HiGHS' primal and dual tolerance: a hundredth of `ROUNDING` in an LP of that size."""
