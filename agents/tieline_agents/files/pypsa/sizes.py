"""The capacity of a PyPSA asset, which the model takes as given."""

import numpy as np

from tieline_agents.files.pypsa.components import Component
from tieline_protocol.arrays import Floats


def capacity(table: Component, attribute: str, nominal: Floats, *, solved: bool) -> Floats:
    """`nominal` is the `attribute`, p_nom or s_nom. An extendable asset has what was built of it.

    `solved` says that the network records an objective.
    """
    table.reject(nominal < 0, f"has a negative {attribute}. Use zero or more.")
    extendable = table.flags(f"{attribute}_extendable")
    if not extendable.any():
        return nominal
    optimal = np.maximum(table.numbers(f"{attribute}_opt", infinite=True), 0)
    chosen = table.numbers(f"{attribute}_set")
    # An asset that was added after the solve has the default of 0, even below its minimum.
    later = (optimal == 0) & ((table.numbers(f"{attribute}_min") > 0) | (chosen > 0))
    built = extendable & (solved or optimal.any()) & ~later
    fixed = extendable & ~built & (chosen >= 0)
    why = "as the model has no extendable capacity"
    table.mention(built, f"Held at the {attribute}_opt that PyPSA built, at no capital cost, {why}")
    table.mention(fixed, f"Held at their {attribute}_set, at no capital cost, {why}")
    table.mention(extendable & ~built & ~fixed, f"Held at their {attribute}, {why}")
    return np.select([built, fixed], [optimal, chosen], nominal)


def share_of(size: Floats, share: Floats) -> Floats:
    """No share of an infinite size is nothing."""
    return np.where(share == 0, 0, size) * share
