"""The stages of a security-constrained (N-1) run, and the flow-based capacity calculation."""
