"""The domain or the links on which a case's own zones trade."""

import os
from pathlib import Path

import numpy as np

from tieline_agents.files.market_tables.network import read_network, with_link_role
from tieline_agents.files.market_tables.orders import ONLY_PERIOD
from tieline_agents.files.market_tables.periods import UNUSED_PERIODS
from tieline_agents.files.tables import TableSet
from tieline_protocol.errors import InputError
from tieline_protocol.exchange_network import ExchangeNetwork
from tieline_protocol.text import listed


def read_market_network(
    source: str | os.PathLike[str], zones: tuple[str, ...], periods: tuple[str, ...]
) -> tuple[ExchangeNetwork, list[str]]:
    """With notices. `periods` is empty for a case without any. Other periods are passed over."""
    path = Path(os.path.expanduser(source))
    if not (path.is_dir() or path.suffix.lower() == ".xlsx"):
        raise InputError(f"market: {path} is no folder. Give one with a domain or a links table.")
    tables, named = TableSet(path), list(zones)
    if "domain" not in tables and "links" not in tables:
        raise InputError(
            f"market: {path} has no domain table and no links table. `tieline capacity CASE --out "
            "DIR` writes the first into DIR, and the second into DIR/atcs."
        )
    network = read_network(tables, None, named, periods or (ONLY_PERIOD,))
    if strangers := named[len(zones) :]:
        tables.problems.add(
            f"{path}: the case has no zone {listed(strangers)}. Its zones are {listed(zones)}."
        )
    tables.check()
    network, notices = with_link_role(network, "auto")
    if len(zones) > 1 and len(alone := np.array(zones)[~network.joined()]):
        notices.append(f"No link or domain joins zone {listed(alone)}, which clears alone.")
    return network, [*(own for own in tables.notices if UNUSED_PERIODS not in own), *notices]
