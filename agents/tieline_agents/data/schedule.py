"""A solution in the operator's terms. This is private: it never goes to the coordinator."""

from dataclasses import dataclass

from tieline_protocol.arrays import Floats
from tieline_protocol.border import Direction


@dataclass(frozen=True, kw_only=True)
class Burning:
    """What a zone with two-way lines tells the driver about its solution."""

    mw: float
    """The most that one end of a line burns; zero if that is noise."""
    directions: tuple[Direction, ...]
    """Of the net flow on each line that burns power, the worst first."""
    inner_lines: tuple[str, ...]
    """The lines within the zone that burn power. Their names are private."""
    charges: float
    """The part of the zone's cost that is `Border.loss_charge`, and so is no real cost."""
    volume_mw: float
    price: float
    """Of the zone's typical offer, or zero. Like the volume, it is rounded to a power of ten."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """In MW and currency per MWh, in the order of the grid's tables, with a row per scenario."""

    output: Floats
    renewable: Floats
    shed: Floats
    flow: Floats
    dc_flow: Floats
    """At the sending end."""
    price: Floats
    """By bus: the cost of one more MW there, should that scenario come about."""
    day_ahead_output: Floats
    day_ahead_renewable: Floats
    schedule_value: Floats
    """By zone, the dual of its day-ahead balance: what scheduling one more MW there costs."""
    burning: Burning | None = None
    """Of a zone that has DC lines which lose power in both directions."""
