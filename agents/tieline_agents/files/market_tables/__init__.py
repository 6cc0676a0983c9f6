"""Tables of orders, bids and offers, and of the networks on which they trade."""
