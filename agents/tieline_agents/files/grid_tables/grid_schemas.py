"""The tables that describe a grid. docs/case-format.md gives their meaning."""

from collections.abc import Iterable
from math import inf, nan

from tieline_agents.data.period_grids import VARYING
from tieline_agents.files.tables.schema import Flag, Number, Schema, Text

_IN_SERVICE = Flag("in_service")
_CAPACITY = Number("capacity", default=inf, negative=False, infinite=True)
ANGLE_LIMITS = (
    Number("angle_min", required=False, default=-inf, minus_infinite=True),
    Number("angle_max", required=False, default=inf, infinite=True),
)
ANGLES = ("shift", "angle_min", "angle_max")
"""The columns that are in degrees in a table, and in radians in a grid."""
LINEAR_LOSSES = Flag("linear_losses", default="no")
EMERGENCY_CAPACITY = Number(
    "emergency_capacity", required=False, default=nan, negative=False, infinite=True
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
        Text("line"),
        Text("from_bus"),
        Text("to_bus"),
        Number("reactance"),
        _CAPACITY,
        Number("tap", required=False, default=1, negative=False),
        Number("shift", required=False, default=0),
        *ANGLE_LIMITS,
        EMERGENCY_CAPACITY,
        _IN_SERVICE,
    ),
)
DC_LINES = Schema(
    "dc_lines",
    (
        Text("line"),
        Text("from_bus"),
        Text("to_bus"),
        Number("capacity", default=inf, infinite=True),
        Number("minimum", required=False, default=-inf, minus_infinite=True),
        Number("loss_fixed", required=False, default=0),
        Number("loss_rate", required=False, default=0, percent=True),
        Number("cost", required=False, default=0),
        LINEAR_LOSSES,
        DC_FLOW,
        _IN_SERVICE,
    ),
)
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
RAMP_LIMITS = (
    Number("ramp_up", required=False, default=inf, negative=False, infinite=True),
    Number("ramp_down", required=False, default=inf, negative=False, infinite=True),
)
RAMPS = (*RAMP_LIMITS, Number("initial_output", required=False, default=nan))
DC_RAMPS = (*RAMP_LIMITS, Number("initial_flow", required=False, default=nan))
RAMPED_GENERATORS = Schema(GENERATORS.name, (*GENERATORS.columns, *RAMPS))
RAMPED_DC_LINES = Schema(DC_LINES.name, (*DC_LINES.columns, *DC_RAMPS))
"""The tables of generators and of DC lines have ramp columns only in a case with periods."""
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
SCENARIO_PERIOD = Text("period", required=False, default="")
STORAGE = Schema(
    "storage",
    (
        Text("storage"),
        Text("bus"),
        *(
            Number(f"{kind}_capacity", default=inf, infinite=True)
            for kind in ("charge", "discharge", "energy")
        ),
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
GRID_TABLES = (
    *(schema.name for schema in (BUSES, LINES, DC_LINES, GENERATORS, COST_POINTS, LOADS)),
    *(schema.name for schema in (RENEWABLES, SCENARIOS, STORAGE, PERIODS)),
)
GRID_SERIES = tuple(f"{table}-{column}" for table, own in VARYING.items() for column in own)
TIE_SERIES = tuple(
    f"ties-{column}" for column in dict.fromkeys((*VARYING["lines"], *VARYING["dc_lines"]))
)
SERIES_TABLES = (*GRID_SERIES, *TIE_SERIES)


def scenarios_for(
    running: Iterable[str], idle: Iterable[str] = (), *, by_period: bool = False
) -> Schema:
    """The scenarios table, which has a column for each renewable that is in service."""
    columns = [Number(name, negative=False) for name in running]
    spare = [Text(name, required=False, default="") for name in idle]
    return Schema(
        SCENARIOS.name, (*[SCENARIO_PERIOD] * by_period, *SCENARIOS.columns, *columns, *spare)
    )
