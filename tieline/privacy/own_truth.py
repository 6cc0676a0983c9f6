"""Read the true values for an operator's audit of its own run, from its own folder alone."""

import os
from pathlib import Path

import numpy as np

from tieline.privacy.inference import grid_prices, order_prices
from tieline.privacy.truth import OwnData
from tieline_agents.data.overlapping_market import OverlappingMarket
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.partitions.own_source import folder_digest
from tieline_agents.files.tables import TableSet
from tieline_agents.home import read_holdings
from tieline_agents.zone.zone_data import Zone
from tieline_coordinator.loop import transcript
from tieline_protocol.arrays import Floats
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Envelope
from tieline_protocol.messages.link import Briefing
from tieline_protocol.model import Model


def as_own_folder(case: object) -> Path | None:
    """Return the path if `case` is one operator's folder, and None if it is a whole case."""
    if not isinstance(case, str | os.PathLike):
        return None
    path = Path(case).expanduser()
    return path if (path / "keys").is_dir() or (path / "ties.csv").is_file() else None


def own_truth(
    folder: Path, run: Path, digest: str, model: Model
) -> tuple[dict[str, Floats], dict[str, OwnData]]:
    """Return the operator's offer prices and data. Its files must still have the run's `digest`."""
    tables, briefing = TableSet(folder), _briefing(run)
    if folder_digest(tables) != digest:
        raise InputError(
            f"case: the files in {folder} are not those with which zone {briefing.zone} ran."
        )
    held = read_holdings(Home.briefed(str(folder), briefing), tables)
    if isinstance(held, Zone):
        prices, data = grid_prices(held.grid, model)[briefing.zone], OwnData(zone=held)
    elif isinstance(held, OverlappingMarket):
        prices, data = np.unique(held.offers.price), OwnData(overlapping=held)
    else:
        prices, data = np.unique(order_prices(held.orders)), OwnData(market=held)
    return {briefing.zone: prices}, {briefing.zone: data}


def _briefing(run: Path) -> Briefing:
    """Read the briefing with which an operator's transcript begins."""
    try:
        with (run / transcript.FILE).open("rb") as file:
            ((request, _),) = next(transcript.read_frames(file))[0].messages.values()
        if isinstance(briefing := decode(request, Envelope).message, Briefing):
            return briefing
    except (OSError, StopIteration, ValueError, ProtocolError):
        pass
    raise InputError(
        f"case is one operator's folder, and {run} is no run of `operate`. Give the whole case."
    )
