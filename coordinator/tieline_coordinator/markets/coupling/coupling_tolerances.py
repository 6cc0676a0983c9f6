"""The tolerances of market coupling. None is a fixed number of MW or of currency.

Those on MW rest on `ROUNDING`, which the markets must share, so it is in the protocol.
"""

from tieline_numerics.trade.export_curves import ROUNDING

# The coordination LP
LOOP_ROUNDING = 1e-3 * ROUNDING
"""Of the largest flow. One that goes round a loop is no trade, but does leave its last digits."""

# The rounding that the markets are told
EXPECTED_GROWTH = 16
"""How many times what the markets trade alone an exchange may be, and still set the rounding before
it is known to be the best. One on the way may run to the end of an offer of 1e9 MW."""
ON_THE_CORNER = 1 / 64
"""The share of the rounding by which a final export may miss a corner. The misses of all the
markets add up in the one that balances them, and must stay within the rounding there too."""

# Welfare
MONEY_ROUNDING = 1e-15
"""Of a welfare figure, as a share of the money that goes into it: a few roundings."""
CONTRADICTION = 1e-6
"""The share of that money by which replies may contradict each other. A plugged-in market may have
a solver of its own, and be no more exact than that."""

# The method cuts
WORTH_PRICING = 1e-9
"""With a larger relative gap no prices can exist, so the pricing step is saved."""

# Prices
PRICE_ROUNDING = 1e-12
"""Prices that differ by less than this share are the same to the coordination LP."""
DEPENDENT = 1e-10
"""Below this, a singular value of the PTDFs is rounding, as is an entry of a null vector."""
TIE_BREAK = 1e-6
"""Weights that differ by this much choose the same among equally low prices in any unit."""

# The method bands
NARROWEST_BAND = 1e-6
"""Of a market's volume. Bands only ever near the optimum, so from here the cuts finish."""
LITERAL_SHORTFALL = 1e-6
"""The share of the welfare by which the literal rule may miss the optimum. Its bands end no
narrower, so no more can be asked of it."""

# Blocks
BLOCK_GAP = 1e-9
"""Of the welfare, by default. Price-taking demand makes that so large that a looser gap would leave
the blocks near the money undecided."""
SAME_WELFARE = 1e-11
"""A node must promise this share more than the best so far."""
WHOLE = 1e-7
"""A block's weight this near to 0 or 1 is that."""
BLOCK_GAIN_ROUNDING = 1e-9
"""Of the money that a change of selection moves: it gains nothing unless it gains more."""
FINAL_SLACK = 100.0
"""Times that, for the final prices. Under linear orders they are not quite those of the search."""
PRICE_CAP = 1024.0
"""Times the dearest price that any market has named. No network lifts a price that far."""
