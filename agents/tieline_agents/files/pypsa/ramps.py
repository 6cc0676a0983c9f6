"""The ramp limits of PyPSA's generators and links, which are shares of p_nom per snapshot."""

from typing import NamedTuple

import numpy as np

from tieline_agents.files.pypsa.components import Component
from tieline_agents.files.pypsa.pypsa_files import written_before
from tieline_agents.files.pypsa.sizes import share_of
from tieline_protocol.arrays import Floats


class Ramps(NamedTuple):
    """The limits are in MW per hour by snapshot, and `initial` is in MW before the first."""

    up: Floats
    down: Floats
    initial: Floats


def read_ramps(table: Component, size: Floats, sign: Floats, hours: Floats) -> Ramps:
    """Our MW are PyPSA's p times `sign`."""
    committable = table.flags("committable")
    up = _limit(table, "ramp_limit_up", "ramp_limit_start_up", size)
    down = _limit(table, "ramp_limit_down", "ramp_limit_shut_down", size)
    table.mention(
        committable & np.isfinite(np.minimum(up, down)),
        "Free to ramp as fast as they may start up or shut down, as the model has no unit "
        "commitment",
    )
    was_on = (table.numbers("down_time_before") <= 0) & (table.numbers("up_time_before") >= 1)
    scale = np.where(sign == 0, 1, abs(sign)) / hours[:, np.newaxis]
    return Ramps(
        up=scale * np.where(sign < 0, down, up),
        down=scale * np.where(sign < 0, up, down),
        initial=sign * np.where(committable & ~was_on, 0, table.numbers("p_init")),
    )


def _limit(table: Component, running: str, switching: str, size: Floats) -> Floats:
    """In one direction, in PyPSA's units of p per snapshot."""
    share = table.by_snapshot(running, infinite=True)
    jump = table.numbers(switching, infinite=True)
    table.reject(share < 0, f"has a negative {running}. Use zero or more, in either direction.")
    # Where only one of the two is given PyPSA takes the other as 1, committable or not.
    # Before PyPSA 1.1 `jump` defaulted to 1, and limited no ramp by itself.
    free = np.isnan(share) & (np.isnan(jump) | written_before(table.tables, (1, 1)))
    share, jump = (np.where(np.isnan(each), 1, each) for each in (share, jump))
    # The wider limit allows all that PyPSA does, whichever way it commits the unit.
    share = np.where(table.flags("committable"), np.maximum(share, jump), share)
    return np.where(free, np.inf, share_of(size, share))
