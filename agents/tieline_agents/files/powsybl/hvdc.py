"""Read HVDC lines, with their limits and their flows after the DC load flow."""

import io
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from tieline_agents.data.grid import DcLines, Loads
from tieline_agents.files.powsybl.buses import LiveBuses, names, numbers
from tieline_agents.files.powsybl.library import Frame, Network, Notices, cgmes_profiles
from tieline_agents.files.powsybl.powsybl_files import CGMES
from tieline_protocol.arrays import Floats

Ranges = Mapping[str, tuple[float, float]]
"""Limits in MW by line id, from side 1 to side 2 and back. Infinity means that none is stated."""

_ASSUMED_MARGIN = 1.2
"""The ratio of limit to set point that pypowsybl's importers assume where a file gives no limit."""
_PLACEHOLDER_MW = 9999
"""CGMES files give a converter this limit, or a larger one, if its own is not known."""
_ROUNDING = 1e-6
"""Relative tolerance. IIDM keeps some figures in single precision."""


def read_hvdc(
    network: Network, buses: LiveBuses, stated: Ranges, notices: Notices
) -> tuple[DcLines, Loads]:
    """Return the lines with their base-case losses, and as loads any that join no two buses."""
    table = network.get_hvdc_lines()
    stations = (network.get_vsc_converter_stations(), network.get_lcc_converter_stations())
    bus_of = {name: bus for kind in stations for name, bus in kind["bus_id"].items()}
    drawn_by = {name: mw for kind in stations for name, mw in kind["p"].items()}
    ends = np.array([list(table[f"converter_station{end}_id"]) for end in (1, 2)], np.str_)
    bus = np.stack([buses.rows([bus_of[name] for name in end]) for end in ends.tolist()])
    drawn = np.nan_to_num(np.array([[drawn_by[name] for name in end] for end in ends.tolist()]))
    joins = (bus >= 0).all(axis=0) & (bus[0] != bus[1])
    ids, flow = names(table.index), drawn[0]
    notices.about(ids[~joins], "HVDC line {} joins no two live buses, and is left out.")
    droop = network.get_extensions("hvdcAngleDroopActivePowerControl")
    notices.about(
        droop.index[droop["enabled"].astype(bool)],
        "HVDC line {} emulates an AC line. That sets its flow in the base case, but here the flow "
        "does not follow the angles.",
    )
    forward, backward = _limits(network, table[joins], stated, flow[joins], notices)
    count = int(joins.sum())
    lines = DcLines(
        ids=ids[joins],
        from_bus=bus[0, joins],
        to_bus=bus[1, joins],
        minimum=-backward,
        capacity=forward,
        loss_fixed=drawn.sum(axis=0)[joins],
        loss_rate=np.zeros(count),
        cost=np.zeros(count),
        flow=flow[joins],
    )
    lone = ~joins & (bus >= 0) & (drawn != 0)
    return lines, Loads(ids=names(ends[lone]), bus=bus[lone], demand=drawn[lone])


def _limits(
    network: Network, table: Frame, stated: Ranges, flow: Floats, notices: Notices
) -> Floats:
    """Return a row of forward and a row of backward limits, in MW."""
    ranges = dict(stated)
    operator = network.get_extensions("hvdcOperatorActivePowerRange")
    for line in operator.itertuples():
        ranges[line.Index] = line.opr_from_cs1_to_cs2, line.opr_from_cs2_to_cs1
    limits = np.reshape([ranges.get(name, (np.inf, np.inf)) for name in table.index], (-1, 2)).T
    unknown, assumed = ~np.isfinite(limits), _ASSUMED_MARGIN * numbers(table["target_p"])
    limits = np.where(unknown, assumed, limits)
    notices.about(
        [f"{table.index[k]} ({assumed[k]:,.6g} MW)" for k in np.flatnonzero(unknown.any(axis=0))],
        f"the file gives no limit for HVDC line {{}}. That figure, {_ASSUMED_MARGIN} times the set "
        "point, is assumed. For another, convert the file to tables and edit dc_lines.",
    )
    needed = np.stack([flow, -flow])
    why = "the base flow of HVDC line {} is beyond its limit, which is widened to that flow."
    notices.about(table.index[(needed > limits * (1 + _ROUNDING)).any(axis=0)], why)
    return np.asarray(np.maximum(limits, needed))


def stated_ranges(network: Network, path: Path, kind: str) -> Ranges:
    """Return each line's maxP, unless an earlier import has derived it from the set point."""
    table = network.get_hvdc_lines()
    if kind == CGMES and len(table):
        return _cgmes_ranges(table, path)
    made_up = np.isclose(table["max_p"], _ASSUMED_MARGIN * table["target_p"], _ROUNDING, atol=0)
    return {name: (mw, mw) for name, mw in table["max_p"][~made_up].items()}


def _cgmes_ranges(table: Frame, path: Path) -> Ranges:
    """Return the limits that the converters' maxP and minP set, which pypowsybl does not read."""
    limits: dict[tuple[str, str], float] = {}
    for _, profile in cgmes_profiles(path):
        limits |= _converter_limits(profile)

    def max_flow(rectifier: str, inverter: str) -> float:
        # A minP below zero limits what a converter feeds in. Without one, maxP holds both ways.
        min_p = limits.get((inverter, "minP"), 0.0)
        infeed = -min_p if min_p < 0 else limits.get((inverter, "maxP"), np.inf)
        stated = (limits.get((rectifier, "maxP"), np.inf), infeed)
        return min((mw for mw in stated if 0 < mw < _PLACEHOLDER_MW), default=np.inf)

    ends = table[["converter_station1_id", "converter_station2_id"]].itertuples()
    return {name: (max_flow(start, end), max_flow(end, start)) for name, start, end in ends}


def _converter_limits(profile: bytes) -> dict[tuple[str, str], float]:
    """Return MW by a converter's id and the word maxP or minP."""
    limits = {}
    if b"ACDCConverter.maxP" in profile or b"ACDCConverter.minP" in profile:
        rdf = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
        for converter in ElementTree.parse(io.BytesIO(profile)).getroot():
            name = converter.get(f"{rdf}ID") or converter.get(f"{rdf}about", "")
            name = name.removeprefix("urn:uuid:").removeprefix("#").removeprefix("_")
            for value in converter:
                if value.tag.endswith(("}ACDCConverter.maxP", "}ACDCConverter.minP")):
                    limits[name, value.tag[-4:]] = _number(value.text)
    return limits


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return np.inf
