"""Everything that sees all the data: references, splitting, auctions, checks and accounts."""
