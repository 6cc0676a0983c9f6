"""The domain against a plain oracle, and the private method against the central one."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.capacity_oracle import awkward_case, furthest, oracle_rows
from helpers.case_files import PERIODS
from helpers.random_grids import random_case
from helpers.table_files import write_folder
from tieline.inputs import Case
from tieline_agents.data.grid import DcLines
from tieline_agents.data.period_grids import in_period
from tieline_coordinator.stages.security import flow_based

METHODS = ("private", "central")


def capacity(case, method="private", **options):
    result = tieline.capacity(case, method=method, runtime="local", **options)
    assert result.converged, result.message
    return result


def agrees_with_the_oracle(domain, limits, rows, scale=1.0):
    """Both methods share the tolerance: on one awkward grid, each is off by about 1e-7."""
    ptdf, ram = (np.array(part) for part in zip(*rows.values(), strict=True))
    for name, row in domain.iterrows():
        assert row.iloc[1:].to_numpy() == pytest.approx(rows[name][0], abs=1e-6)
        assert row.ram == pytest.approx(rows[name][1], rel=1e-6, abs=1e-5 * scale)
    kept, zones = (domain.iloc[:, 1:].to_numpy(), domain.ram.to_numpy()), np.eye(ptdf.shape[1])
    for direction in np.random.default_rng(0).normal(size=(4, len(zones))):
        expected = furthest(ptdf, ram, direction)
        assert furthest(*kept, direction) == pytest.approx(expected, rel=1e-6, abs=1e-5 * scale)
    expected = np.array([[-furthest(ptdf, ram, -z), furthest(ptdf, ram, z)] for z in zones])
    assert limits.to_numpy() == pytest.approx(expected, rel=1e-6, abs=1e-5 * scale)


def agree(private, central):
    assert len(private.elements) == len(central.elements)
    for name in ("net_position_limits", "atcs"):
        ours, theirs = (getattr(each, name).select_dtypes(float) for each in (private, central))
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-6, abs=1e-8)
    assert (private.outages, private.skipped_outages) == (central.outages, central.skipped_outages)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_awkward_grids(seed):
    scale = (1.0, 1e-3, 1e3)[seed % 3]
    terms = ({}, {"threshold": 0.3}, {"margin": 0, "min_ram": 0.7}, {"threshold": 0})[seed % 4]
    case = awkward_case(seed, scale)
    results = [capacity(case, method, **terms) for method in METHODS]
    agree(*results)
    rows = oracle_rows(case.grid, **terms)
    for result in results:
        agrees_with_the_oracle(result.domain, result.net_position_limits, rows, scale)


@pytest.mark.parametrize("seed", range(2))
def test_without_a_minimum_margin_the_domain_may_be_flat(seed):
    case = awkward_case(seed)
    for method in METHODS:
        result = capacity(case, method, min_ram=0)
        rows = oracle_rows(case.grid, min_ram=0)
        agrees_with_the_oracle(result.domain, result.net_position_limits, rows)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["output", "flat", "generator", "bus"])
def test_shift_keys(tmp_path, rule):
    case = awkward_case(3)
    units = case.grid.generators
    weights = {"output": np.maximum(units.output, 0), "flat": np.ones(len(units))}.get(rule)
    if weights is None:
        weights = 1.0 + np.arange(len(units))
        by_bus = zip(case.grid.buses.ids, case.grid.at_buses(units.bus, weights), strict=True)
        pairs = by_bus if rule == "bus" else zip(units.ids, weights, strict=True)
        text = f"{rule},GSK\n" + "".join(f"{name},{weight}\n" for name, weight in pairs)
        (rule := tmp_path / "keys.csv").write_text(text)
    for method in METHODS:
        result = capacity(case, method, shift_keys=rule)
        rows = oracle_rows(case.grid, weights)
        agrees_with_the_oracle(result.domain, result.net_position_limits, rows)


@pytest.mark.parametrize("method", METHODS)
def test_chosen_outages(method):
    case = awkward_case(5)
    lines, zone, rows = case.grid.lines, case.grid.buses.zone, oracle_rows(case.grid)
    ties = lines.ids[zone[lines.from_bus] != zone[lines.to_bus]].tolist()
    for choice, failing in (("none", []), ("ties", ties), (["l1", "l7"], ["l1", "l7"])):
        result = capacity(case, method, outages=choice)
        assert result.outages + len(result.skipped_outages) == len(failing)
        kept = {
            name: row
            for name, row in rows.items()
            if name.partition(" after ")[2] in ("", *failing)
        }
        agrees_with_the_oracle(result.domain, result.net_position_limits, kept)


def test_exchanges_within_the_atcs_lie_in_the_domain():
    result = capacity(awkward_case(2))
    domain, atcs = result.domain, result.atcs
    loads = domain[atcs.from_zone].to_numpy() - domain[atcs.to_zone].to_numpy()
    worst = np.maximum(loads * atcs.capacity_forward.values, -loads * atcs.capacity_backward.values)
    assert (worst.sum(axis=1) / domain.ram).max() == pytest.approx(1)


def test_without_set_points_the_base_case_is_the_dispatch():
    case = random_case(4)
    output = tieline.dispatch(case, method="central").tables["generation"].mw.to_numpy()
    grid = replace(case.grid, generators=replace(case.grid.generators, output=output))
    result = capacity(case, verify=True)
    assert result.central_gap < 1e-9
    agrees_with_the_oracle(result.domain, result.net_position_limits, oracle_rows(grid))


def test_both_methods_choose_alike_among_equally_cheap_dispatches():
    grid = random_case(6, quadratic=False).grid
    units = replace(grid.generators, cost=np.full(len(grid.generators), 20.0))
    case = Case("tied", replace(grid, generators=units))
    agree(*(capacity(case, method) for method in METHODS))


def test_no_flow_circulates_in_a_dc_line_of_the_base_case():
    grid, ones = random_case(1, zones=2, size=3, quadratic=False).grid, np.ones(1)
    cable = DcLines(
        ids=np.array(["dc"]),
        from_bus=np.array([0]),
        to_bus=np.array([4]),
        minimum=-20 * ones,
        capacity=20 * ones,
        loss_fixed=0 * ones,
        loss_rate=0.2 * ones,
        cost=0 * ones,
        linear_losses=np.array([False]),
    )
    units = replace(grid.generators, cost=-grid.generators.cost)
    case = Case("circulating", replace(grid, generators=units, dc_lines=cable))
    tables = tieline.dispatch(case, method="central").tables
    given = replace(
        case.grid,
        generators=replace(units, output=tables["generation"].mw.to_numpy()),
        dc_lines=replace(cable, flow=tables["flows"].mw.to_numpy()[-1:]),
    )
    for method in METHODS:
        agree(capacity(case, method), capacity(Case("given", given), "central"))


@pytest.mark.parametrize("name", ["linked", "unlinked"])
def test_periods_whose_base_case_is_a_dispatch(name):
    agree(*(capacity(PERIODS / name, method) for method in METHODS))


def test_each_period_has_its_own_keys_shifts_and_limits(monkeypatch, tmp_path):
    monkeypatch.setattr(flow_based, "_MAX_SPAN_PERIODS", 2)
    write_folder(
        tmp_path,
        **{
            "buses": "bus,zone\n1,a\n2,a\n3,b\n4,c",
            "lines": "line,from_bus,to_bus,reactance,capacity\np,1,2,0.1,70\nq,2,3,0.2,100\n"
            "r,3,4,0.1,90\ns,4,1,0.3,80\nt,1,3,0.2,60",
            "generators": "generator,bus,capacity,cost,output\ng,1,90,1,40\nh,2,50,1,20\n"
            "i,3,80,1,10\nj,4,80,1,30",
            "loads": "load,bus,demand\nd,2,60\ne,3,40",
            "periods": "period\nx\ny\nz",
            "generators-capacity": "period,h\nx,50\ny,300\nz,20",
            "generators-output": "period,g\nx,40\ny,80\nz,0",
            "lines-capacity": "period,p,t\nx,70,60\ny,30,60\nz,70,25",
            "lines-shift": "period,p,q\nx,0,0\ny,2,0\nz,0,-3",
        },
    )
    grid = tieline.load(tmp_path).grid
    for method in METHODS:
        result = capacity(tmp_path, method)
        for row, name in enumerate("xyz"):
            limits, rows = result.net_position_limits.loc[name], oracle_rows(in_period(grid, row))
            agrees_with_the_oracle(result.domain.loc[name], limits, rows)
        assert any("40 MW, at the most, in period" in notice for notice in result.notices)
