"""The messages, one module per family of methods. Importing the package registers them all."""

from tieline_protocol.messages import admm, base, newton, sequential, zones

__all__ = ["admm", "base", "newton", "sequential", "zones"]
