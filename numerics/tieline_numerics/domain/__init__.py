"""The geometry of a flow-based domain, for operators and the coordinator alike.

A domain is the set of net positions x with `ptdf @ x <= ram` that sum to zero in each synchronous
area. `areas` numbers each zone's area. No `ram` is negative, so the domain holds the origin, but it
may be flat or unbounded. `check.py` confirms what the other modules find, so it shares no code
with them.
"""
