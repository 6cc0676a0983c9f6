"""List PyPSA's components and their attributes. Anything not listed here gets a notice.

An attribute is modelled, or part of an `Omission`, or harmless: it cannot move the optimum. A
piecewise curve counts as an attribute of its own, with `CURVE` after its name. In the attributes
of a link's further ports, such as `bus2` and `efficiency3`, "#" stands for the number.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf, nan

KNOWN_VERSION = (1, 4)
"""The version of PyPSA whose attributes and optimisation these tables follow."""

CURVE = "-pw"

Default = float | bool | str


@dataclass(frozen=True)
class Omission:
    """A feature that the model lacks. Both mappings give PyPSA's defaults by attribute."""

    treatment: str
    """The notice's words for how a row that uses the feature is treated."""
    switches: Mapping[str, Default]
    """A row uses the feature if one of these is not at its default."""
    details: Mapping[str, Default] = field(default_factory=dict)
    """Attributes that have an effect only in a row that uses the feature."""


@dataclass(frozen=True)
class Kind:
    """A component's attributes: `modelled` with PyPSA's defaults, `harmless` as spaced names."""

    modelled: Mapping[str, Default]
    omissions: tuple[Omission, ...] = ()
    harmless: str = ""

    def defaults(self) -> dict[str, Default]:
        defaults = dict(self.modelled)
        for omission in self.omissions:
            defaults |= {**omission.switches, **omission.details}
        return defaults


VARYING = frozenset(
    """p_min_pu p_max_pu p_set s_max_pu phase_shift efficiency efficiency# marginal_cost
    marginal_cost_quadratic start_up_cost shut_down_cost stand_by_cost ramp_limit_up ramp_limit_down
    loss p_dispatch_set p_store_set state_of_charge_set efficiency_store efficiency_dispatch inflow
    spill_cost standing_loss marginal_cost_storage e_min_pu e_max_pu e_set""".split()  # noqa: SIM905
)
"""The attributes in use for which PyPSA reads a time series. It ignores a series of any other."""

STORAGE = ("storage_units", "stores")
"""Components that are modelled over several snapshots, and only reported for a single one."""

LEFT_OUT = ("processes", "shunt_impedances", "global_constraints")
"""Components that are not modelled. Their active rows are reported."""

HARMLESS_TABLES = ("shapes", "sub_networks", "investment_periods")
"""Tables that cannot move the optimum: drawings, results, and weights of a whole period's cost."""

SNAPSHOT_COLUMNS = (
    "snapshot",
    "timestep",
    "period",
    "objective",
    "weightings",
    "stores",
    "generators",
)
"""Known columns. `generators` weights only energy limits, delays and maintenance, all left out."""


def generic_name(component: str, attribute: str) -> str:
    """Return the name under which these tables list an attribute."""
    if component == "buses" and attribute.startswith(("nom_min_", "nom_max_")):
        return "nom_limit"
    if attribute.startswith("mu_"):
        return "mu"
    if component == "links":
        return re.sub(rf"(?<=\D)([2-9]|[1-9]\d+)(?=({CURVE})?$)", "#", attribute)
    return attribute


def _asset(size: str) -> dict[str, Default]:
    sizes = {size: 0, f"{size}_opt": 0, f"{size}_min": 0, f"{size}_set": nan}
    return {**sizes, f"{size}_extendable": False, "active": True, "build_year": 0, "lifetime": inf}


# These act only through extendable capacity, which is always reported.
_INVESTMENT = f"capital_cost capital_cost{CURVE} overnight_cost discount_rate fom_cost "
_ASSET_RESULTS = "mu capital_cost_piecewise_opt n_mod "

_UNIT: dict[str, Default] = {
    **_asset("p_nom"),
    "p_min_pu": 0,
    "p_max_pu": 1,
    "p_set": nan,
    "marginal_cost": 0,
    f"marginal_cost{CURVE}": "",
}
_UNIT_HARMLESS = (
    f"{_INVESTMENT} p_nom_max type carrier {_ASSET_RESULTS} p status start_up shut_down "
    "maintenance maintenance_start marginal_cost_piecewise_opt "
)
_START_RAMPS = {"ramp_limit_start_up": nan, "ramp_limit_shut_down": nan}
_RAMPS = {"ramp_limit_up": nan, "ramp_limit_down": nan, "p_init": nan}
_RAMP_LIMITS = Omission(
    treatment="Without their ramp limits, which apply only with --periods",
    switches=_RAMPS,
    details=_START_RAMPS,
)
_COMMITMENT = Omission(
    treatment="Free to run from zero, as the model has no unit commitment",
    switches={"committable": False},
    details={
        **dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost", "p_nom_mod"), 0),
        **dict.fromkeys(("min_up_time", "min_down_time", "down_time_before"), 0),
        "up_time_before": 1,
        **_START_RAMPS,
    },
)
_MAINTENANCE = Omission(
    treatment="Always available, as the model schedules no maintenance",
    switches={"maintainable": False},
    details={"maintenance_duration": 0, "maintenance_pu": 1, "maintenance_events": 1},
)
_ENERGY_LIMITS = Omission(
    treatment="Without their energy limits, as the model has none",
    switches={"e_sum_min": -inf, "e_sum_max": inf},
)

_BRANCH: dict[str, Default] = {
    **_asset("s_nom"),
    **dict.fromkeys(("bus0", "bus1", "type"), ""),
    "x": 0,
    "r": 0,
    "num_parallel": 1,
    "s_max_pu": 1,
    "v_ang_min": -inf,
    "v_ang_max": inf,
}
_BRANCH_HARMLESS = (
    f"{_INVESTMENT} s_nom_max s_nom_mod g b {_ASSET_RESULTS} sub_network p0 p1 q0 q1 "
    "x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff "
)
_LOSSES = Omission(
    treatment="Taken as lossless, though PyPSA solved them with transmission losses",
    switches={"loss": 0},
)

KINDS = {
    "network": Kind(
        modelled={"pypsa_version": "", "_objective": "", "objective": ""},
        harmless="now srid _multi_invest _linearized_uc _committable_big_m _objective_constant "
        "objective_constant",
    ),
    "buses": Kind(
        modelled={"v_nom": 1, "carrier": "AC", "country": ""},
        harmless="type x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max nom_limit "
        "control generator sub_network p q v_mag_pu v_ang marginal_price",
    ),
    # Carriers act only through global constraints and extendable capacity.
    "carriers": Kind(
        modelled={}, harmless="co2_emissions color nice_name max_growth max_relative_growth"
    ),
    "loads": Kind(
        modelled={"bus": "", "p_set": 0, "sign": -1, "active": True},
        harmless="carrier type q_set p q",
    ),
    "generators": Kind(
        modelled=_UNIT | {"bus": "", "sign": 1, "marginal_cost_quadratic": 0},
        omissions=(_COMMITMENT, _MAINTENANCE, _RAMP_LIMITS, _ENERGY_LIMITS),
        # A generator's efficiency acts only through global constraints.
        harmless=f"{_UNIT_HARMLESS} efficiency efficiency{CURVE} control weight q_set q",
    ),
    "links": Kind(
        modelled=_UNIT | {"bus0": "", "bus1": "", "efficiency": 1},
        omissions=(
            _COMMITMENT,
            _MAINTENANCE,
            _RAMP_LIMITS,
            Omission(
                treatment="Taken as between bus0 and bus1 only",
                switches={"bus#": ""},
                details={
                    "efficiency#": 1,
                    f"efficiency#{CURVE}": "",
                    "delay#": 0,
                    "cyclic_delay#": True,
                },
            ),
            Omission(
                treatment="Taken without their quadratic cost",
                switches={"marginal_cost_quadratic": 0},
            ),
            Omission(
                treatment="Taken at their plain efficiency, without its piecewise curve",
                switches={f"efficiency{CURVE}": ""},
            ),
            Omission(
                treatment="Delivering at once, as the model has no delays",
                switches={"delay": 0},
                details={"cyclic_delay": True},
            ),
        ),
        harmless=f"{_UNIT_HARMLESS} length terrain_factor p0 p1 p#",
    ),
    "lines": Kind(
        modelled=_BRANCH | {"length": 0, "carrier": ""},
        omissions=(_LOSSES,),
        harmless=f"{_BRANCH_HARMLESS} terrain_factor v_nom",
    ),
    "transformers": Kind(
        modelled=_BRANCH | {"tap_ratio": 1, "tap_position": 0, "phase_shift": 0},
        omissions=(
            _LOSSES,
            Omission(
                treatment="Held at their phase_shift, as the model does not optimise it",
                switches={"phase_shift_min": 0, "phase_shift_max": 0},
            ),
        ),
        # PyPSA's linear flows use the series reactance times the tap ratio, in either model and
        # whichever side the tap is on.
        harmless=f"{_BRANCH_HARMLESS} model tap_side phase_shift_opt",
    ),
    "line_types": Kind(
        modelled={"r_per_length": 0, "x_per_length": 0},
        harmless="f_nom c_per_length i_nom mounting cross_section references",
    ),
    "transformer_types": Kind(
        modelled=dict.fromkeys(
            ("s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"), 0
        ),
        harmless="f_nom v_nom_0 v_nom_1 pfe i0 tap_side tap_min tap_max references",
    ),
}
"""The components as they are read for one snapshot."""

_STORAGE: dict[str, Default] = {
    **dict.fromkeys(("marginal_cost", "marginal_cost_quadratic", "marginal_cost_storage"), 0),
    "bus": "",
    "sign": 1,
    "p_set": nan,
    "standing_loss": 0,
}
_STORAGE_CURVE = Omission(
    treatment="Taken at their plain marginal_cost, without its piecewise curve",
    switches={f"marginal_cost{CURVE}": ""},
)
_STORAGE_HARMLESS = (
    f"{_INVESTMENT} type carrier q_set {_ASSET_RESULTS} p q marginal_cost_piecewise_opt "
)


def _with_ramp_limits(kind: Kind) -> Kind:
    return replace(
        kind,
        modelled={**kind.modelled, **_RAMPS, **_START_RAMPS},
        omissions=tuple(omission for omission in kind.omissions if omission is not _RAMP_LIMITS),
    )


KINDS_OVER_PERIODS = KINDS | {
    "generators": _with_ramp_limits(KINDS["generators"]),
    "links": _with_ramp_limits(KINDS["links"]),
    "storage_units": Kind(
        modelled={
            **_asset("p_nom"),
            **_STORAGE,
            **dict.fromkeys(("p_max_pu", "max_hours"), 1),
            **dict.fromkeys(("efficiency_store", "efficiency_dispatch"), 1),
            **dict.fromkeys(("p_dispatch_set", "p_store_set", "state_of_charge_set"), nan),
            **dict.fromkeys(("inflow", "spill_cost", "state_of_charge_initial"), 0),
            "p_min_pu": -1,
            "state_of_charge_initial_per_period": False,
            "cyclic_state_of_charge": False,
            "cyclic_state_of_charge_per_period": False,
        },
        omissions=(_STORAGE_CURVE,),
        harmless=f"{_STORAGE_HARMLESS} p_nom_max p_nom_mod control p_dispatch p_store spill "
        "state_of_charge",
    ),
    "stores": Kind(
        modelled={
            **_asset("e_nom"),
            **_STORAGE,
            **dict.fromkeys(("e_initial_per_period", "e_cyclic", "e_cyclic_per_period"), False),
            "e_min_pu": 0,
            "e_max_pu": 1,
            "e_set": nan,
            "e_initial": 0,
        },
        omissions=(_STORAGE_CURVE,),
        harmless=f"{_STORAGE_HARMLESS} e_nom_max e_nom_mod e",
    ),
}
"""The components as they are read for all snapshots together."""
