"""The tolerances of line sharing. None is a fixed number of MW or of currency."""

# Whether a schedule fits
ROUNDING = 1e-10
"""Of the traded MW: what a power flow of vertex solutions cannot tell from zero."""
OVERLOAD = 1e-6
"""Of a line's rating, or of the traded MW if that is less. The iteration only nears a limit."""
IMBALANCE = 1e-6
"""Of the traded MW. A market that balances misses by far less."""

# The paper's iteration, and offers that are passed on
SETTLED_MOVE = 3e-4
"""Of the traded MW: the move of an injection at which the schedules count as settled. The
iteration only nears its end, so some move always remains."""
CYCLE_DISTANCE = 1e-3
"""Of the last move: schedules that come as close to earlier ones are in a cycle. An iteration
that converges does not come back so closely."""
PATIENCE = 25
"""Rounds in which the iteration must make `PROGRESS`, or it counts as cycling."""
PROGRESS = 0.99
"""Of the least error so far. Counting any gain at all would let a cycle that drifts go on."""
MOST_ROUNDS = 200
"""Of the paper's iteration. One that is slower leaves the rest of the rounds to the search."""
MOST_PASSED = 1e3
"""Times the traded MW, in one pass. Taking nearly all of 1e9 MW would round off what is left."""

# The search for a schedule that fits
CUT_DEPTH = 10.0
"""Each market is asked for this many times the overload. A deep cut makes for few rounds, and a
finite one keeps unlimited offers out of the columns."""
LP_SIZE = 1e3
"""What the traded MW come to in the LP, so that HiGHS' absolute tolerances are below rounding."""
LP_FEASIBILITY = 1e-9
"""HiGHS' primal and dual tolerance: a hundredth of `ROUNDING` in an LP of that size."""
