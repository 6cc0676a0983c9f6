"""The messages, one module per family of methods. Importing the package registers them all."""

from tieline_protocol.messages import (  # noqa: F401
    admm,
    base,
    blocks,
    dc_lines,
    domain_messages,
    link,
    markets,
    newton,
    security,
    sequential,
    shares,
    subproblems,
    zones,
)
