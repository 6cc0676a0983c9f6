"""The tolerances that several steps of market coupling share. None is a fixed number of MW or of
currency: those on MW derive from `export_curves.ROUNDING`, which the markets use too."""

ON_THE_CORNER = 1 / 64
"""The share of the rounding by which a final export may miss a corner. The misses of all the
markets add up in the one that balances them, and must stay within the rounding there too."""
MONEY_ROUNDING = 1e-15
"""Rounding error of a welfare figure, as a share of the money that goes into it."""
PRICE_ROUNDING = 1e-12
"""Prices that differ by less than this share are the same to the coordination LP."""

# Blocks
BLOCK_GAP = 1e-9
"""Default relative gap of the block search. Price-taking demand makes the welfare so large that a
looser gap would leave the blocks near the money undecided."""
WHOLE = 1e-7
"""A block's weight within this distance of 0 or 1 counts as whole."""
BLOCK_GAIN_ROUNDING = 1e-9
"""A change of selection gains only if it gains more than this share of the money that it moves."""
FINAL_SLACK = 100.0
"""Factor on `BLOCK_GAIN_ROUNDING` for the final prices, which linear orders can shift slightly."""
PRICE_CAP = 1024.0
"""Price cap, as a multiple of the dearest price named. No network lifts a price that far."""
