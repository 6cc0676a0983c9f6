"""Code that sees all the data: reference methods, splitting, auctions, checks and accounts."""
