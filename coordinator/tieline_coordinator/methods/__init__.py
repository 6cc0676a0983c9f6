"""One module per method. Each is plain code that asks the agents for rounds."""
