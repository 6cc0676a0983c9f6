"""Consensus ADMM, with its acceleration and its stopping rules."""
