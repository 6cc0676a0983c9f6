"""The steps that all studies share: read the options, solve, check the answer and store it."""
