"""The tolerances of market coupling. None is a fixed number of MW or of currency.

Tolerances on MW derive from `ROUNDING`, which the markets share with the coordinator.
"""

from tieline_numerics.trade.export_curves import ROUNDING

# The coordination LP
LOOP_ROUNDING = 1e-3 * ROUNDING
"""Rounding as a share of the largest flow. A loop flow is no trade, but leaves rounding errors."""

# The rounding that the markets are told
EXPECTED_GROWTH = 16
"""Largest ratio of an exchange to the markets' trade in isolation at which it sets the rounding
before it is known to be optimal. An intermediate one may run to the end of an offer of 1e9 MW."""
ON_THE_CORNER = 1 / 64
"""The share of the rounding by which a final export may miss a corner. The misses of all the
markets add up in the one that balances them, and must stay within the rounding there too."""

# Welfare
MONEY_ROUNDING = 1e-15
"""Rounding error of a welfare figure, as a share of the money that goes into it."""
CONTRADICTION = 1e-6
"""The share of that money by which replies may contradict each other. A plugged-in market may have
a solver of its own, and be no more exact than that."""

# The method cuts
WORTH_PRICING = 1e-9
"""Relative gap above which no valid prices can exist, so that the pricing step is skipped."""

# Prices
PRICE_ROUNDING = 1e-12
"""Prices that differ by less than this share are the same to the coordination LP."""
DEPENDENT = 1e-10
"""Threshold below which a singular value of the PTDFs, or an entry of a null vector, is zero."""
TIE_BREAK = 1e-6
"""Weights that differ by this much choose the same among equally low prices in any unit."""

# The method bands
NARROWEST_BAND = 1e-6
"""Least band, as a share of a market's volume. Bands only approach the optimum, so cuts finish."""
LITERAL_SHORTFALL = 1e-6
"""The share of the welfare by which the literal rule may miss the optimum. Its bands end no
narrower, so no more can be asked of it."""

# Blocks
BLOCK_GAP = 1e-9
"""Default relative gap of the block search. Price-taking demand makes the welfare so large that a
looser gap would leave the blocks near the money undecided."""
SAME_WELFARE = 1e-11
"""A node is pruned unless its bound beats the best welfare so far by this share."""
WHOLE = 1e-7
"""A block's weight within this distance of 0 or 1 counts as whole."""
BLOCK_GAIN_ROUNDING = 1e-9
"""A change of selection gains only if it gains more than this share of the money that it moves."""
FINAL_SLACK = 100.0
"""Factor on `BLOCK_GAIN_ROUNDING` for the final prices, which linear orders can shift slightly."""
PRICE_CAP = 1024.0
"""Price cap, as a multiple of the dearest price named. No network lifts a price that far."""
