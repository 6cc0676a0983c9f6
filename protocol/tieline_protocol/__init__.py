"""What may cross a border: typed messages, their codec and the public network. Not public API."""
