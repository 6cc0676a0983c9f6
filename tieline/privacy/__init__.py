"""Declare what each method may disclose, check a run against that, and estimate what leaks."""
