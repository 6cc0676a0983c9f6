"""Convert transformers to per unit of the system, and apply their impedance correction tables."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tieline_agents.files.powsybl.library import Notices
from tieline_agents.files.powsybl.psse.records import (
    WINDING_PAIRS,
    WINDINGS,
    PsseCase,
    Record,
    branch_id,
    buses_of,
)
from tieline_protocol.errors import InputError

_RATIO_RANGE = (0.5, 1.5)
"""A correction table that reaches beyond these turns ratios is one of angles, in degrees."""
_FLOW_CONTROL = (3, 5)
"""The values of COD with which a winding's angle controls its active power."""

Tables = Mapping[int, list[Record]]


def restate_transformers(case: PsseCase, notices: Notices) -> None:
    base_kv = {bus["ibus"]: bus["baskv"] for bus in case["bus"]}
    tables = _correction_tables(case)
    corrected, undefined, controlling = [], [], []
    for record in case["transformer"]:
        kv = [base_kv[bus] for bus in buses_of(record)]
        _to_per_unit(record, kv, case.base_mva)
        windings = WINDINGS if record["kbus"] else WINDINGS[:1]
        used = {record[f"tab{winding}"] for winding in windings} - {0}
        if used & tables.keys():
            _correct(record, [_factor(record, winding, tables) for winding in WINDINGS])
            corrected.append(branch_id(record))
        if used - tables.keys():
            undefined.append(branch_id(record))
        if record["stat"] and any(abs(record[f"cod{n}"]) in _FLOW_CONTROL for n in windings):
            controlling.append(branch_id(record))
        record.update({f"{name}{n}": 0 for name in ("cod", "tab") for n in WINDINGS})
    for ids, what in (
        (corrected, "has its impedance scaled by its correction table, at the file's tap."),
        (undefined, "refers to a correction table that the file lacks, which is not applied."),
        (controlling, "keeps the file's angle, and does not control its flow."),
    ):
        notices.about(ids, "transformer {} " + what)


def _to_per_unit(record: Record, base_kv: list[float], base_mva: float) -> None:
    """Rewrite the record in the units of CW = 1 and CZ = 1."""
    for code in ("cw", "cz"):
        if record[code] not in (1, 2, 3):
            raise InputError(f"{record['place']}: {code.upper()} must be 1, 2 or 3.")
    for winding, kv in enumerate(base_kv, 1):
        record[f"windv{winding}"] = _ratio(record, winding, kv)
    for pair in WINDING_PAIRS if record["kbus"] else WINDING_PAIRS[:1]:
        r, x, mva = record[f"r{pair}"], record[f"x{pair}"], record[f"sbase{pair}"] or base_mva
        if math.isnan(x):
            raise InputError(f"{record['place']}: the transformer has no X{pair}. Add it.")
        if mva < 0 and record["cz"] != 1:
            raise InputError(f"{record['place']}: SBASE{pair} must be above zero.")
        if record["cz"] == 3:  # R is the load loss in watts, and X the impedance's magnitude.
            r = r / mva / 1e6
            if abs(x) < abs(r):
                raise InputError(f"{record['place']}: the load loss is too large for X{pair}.")
            x = math.copysign(math.sqrt(x * x - r * r), x)
        if record["cz"] != 1:
            r, x = r * base_mva / mva, x * base_mva / mva
        record[f"r{pair}"], record[f"x{pair}"] = r, x
    record.update(cw=1, cz=1)
    if not record["kbus"]:
        record.update(x2_3=0.0, x3_1=0.0, windv3=1.0)


def _ratio(record: Record, winding: int, base_kv: float) -> float:
    """Return the winding's turns ratio, in per unit of its bus's base voltage."""
    ratio, nominal_kv = record[f"windv{winding}"], record[f"nomv{winding}"]
    if math.isnan(ratio):
        ratio = base_kv if record["cw"] == 2 else 1.0
    if record["cw"] == 2 or (record["cw"] == 3 and nominal_kv):
        if base_kv <= 0:
            raise InputError(
                f"{record['place']}: winding {winding} is given in kV, but its bus has no BASKV."
            )
        ratio = (ratio if record["cw"] == 2 else ratio * nominal_kv) / base_kv
    if ratio <= 0:
        raise InputError(f"{record['place']}: WINDV{winding} must be above zero.")
    return float(ratio)


def _correction_tables(case: PsseCase) -> Tables:
    tables = defaultdict(list)
    for point in case["impcor"]:
        if point["refact"] or point["imfact"]:  # Points of zeros end a table, or fill its line.
            tables[point["itable"]].append(point)
    return dict(tables)


def _factor(record: Record, winding: int, tables: Tables) -> complex:
    """Interpolate in the winding's table. Beyond the table's ends, the nearest factor holds."""
    if not (points := tables.get(record[f"tab{winding}"])):
        return 1.0
    taps = [point["tap"] for point in points]
    if (np.diff(taps) <= 0).any():
        raise InputError(
            f"{points[0]['place']}: the ratios or angles of correction table "
            f"{points[0]['itable']} must rise from each point to the next."
        )
    by_angle = taps[0] < _RATIO_RANGE[0] or taps[-1] > _RATIO_RANGE[1]
    factors = [complex(point["refact"], point["imfact"]) for point in points]
    return complex(np.interp(record[f"{'ang' if by_angle else 'windv'}{winding}"], taps, factors))


def _correct(record: Record, factors: list[complex]) -> None:
    """Scale the impedances of the star's legs, or with ZCOD = 1 those from bus to bus."""
    between = np.array([complex(record[f"r{pair}"], record[f"x{pair}"]) for pair in WINDING_PAIRS])
    if record["kbus"] and not record["zcod"]:
        legs = (between.sum() / 2 - np.roll(between, -1)) * factors
        between = legs + np.roll(legs, -1)
    else:
        between = between * factors
    for pair, impedance in zip(WINDING_PAIRS, between.tolist(), strict=True):
        record[f"r{pair}"], record[f"x{pair}"] = impedance.real, impedance.imag
