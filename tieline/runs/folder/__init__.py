"""The folder that --out names, and what resuming needs of it."""
