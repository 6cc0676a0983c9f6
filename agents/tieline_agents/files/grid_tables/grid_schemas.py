"""The tables that describe a grid. docs/case-format.md gives their meaning."""

from collections.abc import Iterable
from math import inf, nan

from tieline_agents.data.period_grids import VARYING
from tieline_agents.files.tables import Flag, Number, Schema, Text

_IN_SERVICE = Flag("in_service")
_BRANCH = (Text("line"), Text("from_bus"), Text("to_bus"))
ANGLE_LIMITS = (
    Number("angle_min", required=False, default=-inf, minus_infinite=True),
    Number("angle_max", required=False, default=inf, infinite=True),
)
ANGLES = ("shift", "angle_min", "angle_max")
"""The columns that are in degrees in a table, and in radians in a grid."""
EMERGENCY_CAPACITY = Number(
    "emergency_capacity", required=False, default=nan, negative=False, infinite=True
)
DC_LIMITS = (
    Number("capacity", default=inf, infinite=True),
    Number("minimum", required=False, default=-inf, minus_infinite=True),
)
DC_LOSSES_AND_COST = (
    Number("loss_fixed", required=False, default=0),
    Number("loss_rate", required=False, default=0, percent=True),
    Number("cost", required=False, default=0),
    Flag("linear_losses", default="no"),
)
DC_FLOW = Number("flow", required=False, default=0)

BUSES = Schema(
    "buses",
    (
        Text("bus"),
        Text("zone", required=False),
        Number("shunt", required=False, default=0),
        _IN_SERVICE,
    ),
)
LINES = Schema(
    "lines",
    (
        *_BRANCH,
        Number("reactance"),
        Number("capacity", default=inf, negative=False, infinite=True),
        Number("tap", required=False, default=1, negative=False),
        Number("shift", required=False, default=0),
        *ANGLE_LIMITS,
        EMERGENCY_CAPACITY,
        _IN_SERVICE,
    ),
)
DC_LINES = Schema("dc_lines", (*_BRANCH, *DC_LIMITS, *DC_LOSSES_AND_COST, DC_FLOW, _IN_SERVICE))
GENERATORS = Schema(
    "generators",
    (
        Text("generator"),
        Text("bus"),
        Number("capacity", default=inf, infinite=True),
        Number("cost", required=False, default=0),
        Number("minimum", required=False, default=0),
        Number("cost_quadratic", required=False, default=0, negative=False),
        Number("cost_constant", required=False, default=0),
        Number("reserve_up", required=False, default=inf, negative=False, infinite=True),
        Number("reserve_down", required=False, default=inf, negative=False, infinite=True),
        Number("premium_up", required=False, default=0, negative=False),
        Number("premium_down", required=False, default=0, negative=False),
        Number("output", required=False, default=nan),
        _IN_SERVICE,
    ),
)
_RAMP_LIMITS = (
    Number("ramp_up", required=False, default=inf, negative=False, infinite=True),
    Number("ramp_down", required=False, default=inf, negative=False, infinite=True),
)
RAMPS = (*_RAMP_LIMITS, Number("initial_output", required=False, default=nan))
DC_RAMPS = (*_RAMP_LIMITS, Number("initial_flow", required=False, default=nan))
RAMPED_GENERATORS = Schema(GENERATORS.name, (*GENERATORS.columns, *RAMPS))
RAMPED_DC_LINES = Schema(DC_LINES.name, (*DC_LINES.columns, *DC_RAMPS))
COST_POINTS = Schema("cost_points", (Text("generator"), Number("mw"), Number("cost")))
LOADS = Schema(
    "loads",
    (
        Text("load"),
        Text("bus"),
        Number("demand"),
        Number("voll", required=False, default=inf, negative=False, infinite=True),
        _IN_SERVICE,
    ),
)
RENEWABLES = Schema(
    "renewables", (Text("renewable"), Text("bus"), Number("capacity", negative=False), _IN_SERVICE)
)
SCENARIOS = Schema(
    "scenarios", (Text("scenario"), Number("probability", negative=False, percent=True))
)
STORAGE = Schema(
    "storage",
    (
        Text("storage"),
        Text("bus"),
        Number("charge_capacity", default=inf, infinite=True),
        Number("discharge_capacity", default=inf, infinite=True),
        Number("energy_capacity", default=inf, infinite=True),
        Number("charge_efficiency", required=False, default=1, negative=False, percent=True),
        Number("discharge_efficiency", required=False, default=1, negative=False, percent=True),
        Number("initial_energy", required=False, default=nan),
        Number("cost", required=False, default=0),
        Number("cost_quadratic", required=False, default=0, negative=False),
        Number("standing_loss", required=False, default=0, negative=False, percent=True),
        *(Number(n, required=False, default=0) for n in ("inflow", "spill_cost", "holding_cost")),
        Number("charge_minimum", required=False, default=0, negative=False),
        Number("discharge_minimum", required=False, default=0, minus_infinite=True),
        Number("energy_minimum", required=False, default=0, minus_infinite=True),
        _IN_SERVICE,
    ),
)
PERIODS = Schema(
    "periods",
    (
        Text("period"),
        Number("hours", required=False, default=1, negative=False),
        Number("weight", required=False, default=nan, negative=False),
    ),
)
EQUIPMENT: tuple[Schema, ...] = (LINES, DC_LINES, GENERATORS, LOADS, RENEWABLES)
EQUIPMENT_WITH_PERIODS = (LINES, RAMPED_DC_LINES, RAMPED_GENERATORS, LOADS, RENEWABLES, STORAGE)
"""The tables of a case with periods, which add storage and the ramp columns."""
GRID_TABLES = (
    *(schema.name for schema in (BUSES, LINES, DC_LINES, GENERATORS, COST_POINTS, LOADS)),
    *(schema.name for schema in (RENEWABLES, SCENARIOS, STORAGE, PERIODS)),
)
GRID_SERIES = tuple(f"{table}-{column}" for table in VARYING for column in VARYING[table])
TIE_SERIES = tuple(
    f"ties-{column}" for column in dict.fromkeys((*VARYING["lines"], *VARYING["dc_lines"]))
)
SERIES_TABLES = (*GRID_SERIES, *TIE_SERIES)


def scenarios_for(
    running: Iterable[str], idle: Iterable[str] = (), *, by_period: bool = False
) -> Schema:
    """Return the schema of the scenarios table, with a column for each renewable in service."""
    period = [Text("period", required=False, default="")] if by_period else []
    outputs = [Number(name, negative=False) for name in running]
    ignored = [Text(name, required=False, default="") for name in idle]
    return Schema(SCENARIOS.name, (*period, *SCENARIOS.columns, *outputs, *ignored))
