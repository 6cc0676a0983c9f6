"""Read the flow-based domain or the ATC links on which a case's zones trade."""

import os
from pathlib import Path

import numpy as np

from tieline_agents.files.market_tables.market_periods import ONLY_PERIOD, UNUSED_PERIODS
from tieline_agents.files.market_tables.network import read_network, with_link_role
from tieline_agents.files.tables import TableSet
from tieline_protocol.border import Border
from tieline_protocol.errors import InputError, listed
from tieline_protocol.exchange_network import ExchangeNetwork


def read_market_network(
    source: str | os.PathLike[str], border: Border, periods: tuple[str, ...]
) -> tuple[ExchangeNetwork, list[str]]:
    """Return the network in the case's `periods`, which may be empty, and notices on it."""
    path = Path(os.path.expanduser(source))
    if not (path.is_dir() or path.suffix.lower() == ".xlsx"):
        raise InputError(f"market: {path} is no folder. Give one with a domain or a links table.")
    zones = border.zones
    tables, named = TableSet(path), list(zones)  # The reader appends other zones to `named`.
    if "domain" not in tables and "links" not in tables:
        raise InputError(
            f"market: {path} has no domain table and no links table. `tieline capacity CASE --out "
            "DIR` writes the first into DIR, and the second into DIR/atcs."
        )
    network = read_network(tables, None, named, periods or (ONLY_PERIOD,), for_grid=True)
    if unknown := named[len(zones) :]:
        raise InputError(
            f"{path}: it was made for other zones, as the case has no zone {listed(unknown)}. "
            f"The case's zones are {listed(zones)}."
        )
    tables.check()
    alone = np.array(zones)[~network.joined()].tolist()
    ac_ties = [tie for tie in border.ties if not tie.controllable]
    tied = {zone for tie in ac_ties for zone in (tie.from_zone, tie.to_zone)}
    if missing := [zone for zone in alone if zone in tied]:
        raise InputError(
            f"{path}: it was made for other zones, as it lacks zone {listed(missing)}, which has "
            "AC ties. Calculate it with the same zones. For a zone that is to clear alone, give a "
            "link with no capacity."
        )
    network, notices = with_link_role(network, "auto")
    if len(zones) > 1 and alone:
        notices.append(f"No link or domain joins zone {listed(alone)}, which clears alone.")
    return network, [*(note for note in tables.notices if UNUSED_PERIODS not in note), *notices]
