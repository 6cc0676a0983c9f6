"""Everything that may cross a border: messages, their codec and the public network. Internal."""
