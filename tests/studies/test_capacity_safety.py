"""No domain may lose a row: against a plain LP over all rows, and with the reduction sabotaged."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.capacity_oracle import awkward_case, furthest, oracle_rows, radial_case
from tieline_agents.security import outage_rows
from tieline_coordinator.stages.security import domains
from tieline_numerics.domain import redundancy

METHODS = ("private", "central")


def capacity(case, method, **options):
    return tieline.capacity(case, method=method, runtime="local", **options)


def assert_exact(result, rows, scale=1.0):
    """The domain implies every row, has the limits of them all, and its ATCs keep to them all."""
    assert result.converged, result.message
    table = np.unique([[*ptdf, ram] for ptdf, ram in rows.values()], axis=0)
    ptdf, ram, tolerance = table[:, :-1], table[:, -1], 1e-7
    kept = result.domain.iloc[:, 1:].to_numpy(), result.domain.ram.to_numpy()
    directions, which = np.unique(ptdf.round(11), axis=0, return_inverse=True)
    reached = np.array([furthest(*kept, direction) for direction in directions])[which]
    assert (reached <= ram + tolerance * (ram + scale)).all()

    axes = np.eye(ptdf.shape[1])
    limits = np.array([[-furthest(ptdf, ram, -axis), furthest(ptdf, ram, axis)] for axis in axes])
    reported = result.net_position_limits.to_numpy()
    assert reported == pytest.approx(limits, rel=tolerance, abs=tolerance * scale)

    atcs, zones = result.atcs, result.net_position_limits.index
    loads = ptdf[:, zones.get_indexer(atcs.from_zone)] - ptdf[:, zones.get_indexer(atcs.to_zone)]
    loads = np.c_[loads, -loads]
    sizes = np.minimum(np.r_[atcs.capacity_forward, atcs.capacity_backward], 1e30)
    assert (np.where(loads > 1e-10, loads, 0) @ sizes <= ram + tolerance * (ram + scale)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_trees_and_near_trees_against_a_plain_lp(seed):
    case, scale = radial_case(seed)
    terms = ({}, {"min_ram": 0}, {"threshold": 0}, {"margin": 0, "threshold": 0.3})[seed % 4]
    rows = oracle_rows(case.grid, **terms)
    assert_exact(capacity(case, "private", verify=True, **terms), rows, scale)
    assert_exact(capacity(case, "central", **terms), rows, scale)


@pytest.mark.parametrize("method", METHODS)
def test_the_grids_that_once_lost_a_row(answer, method):
    def period(case):
        (entry,) = answer(f"capacity {case} --method {method} --verify")["periods"]
        return entry["net_position_limits"], {atc["link"]: atc for atc in entry["atcs"]}

    assert period("tree_row_lost")[1]["z4:z7"]["capacity_backward"] == pytest.approx(100.44)
    limits, atcs = period("domain_row_lost")
    assert limits["z6"] == pytest.approx([-1350, 1350])
    assert atcs["z3:z6"]["capacity_forward"] == pytest.approx(675)
    assert period("net_position_limits")[0]["z3"][1] == pytest.approx(6750)


def test_a_tie_that_its_second_zone_derates(answer):
    (period,) = answer("capacity tie_derated")["periods"]
    assert period["net_position_limits"]["South"][0] == pytest.approx(-338.13, abs=0.005)


def drop_every_other_row(halfspaces, areas):
    return halfspaces.rows[::2]


def screen_nothing(self, lines, outages, block, size):
    return iter(())


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outages", ["none", "all"])
def test_rows_that_the_redundancy_removal_loses_are_put_back(monkeypatch, method, outages):
    monkeypatch.setattr(redundancy, "irredundant", drop_every_other_row)
    case = awkward_case(0)
    rows = oracle_rows(case.grid)
    rows = {name: row for name, row in rows.items() if outages == "all" or "after" not in name}
    assert_exact(capacity(case, method, outages=outages), rows)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_rows_that_the_screening_loses_are_put_back(monkeypatch, method):
    monkeypatch.setattr(outage_rows._Screen, "_candidates", screen_nothing)
    case = awkward_case(0)
    assert_exact(capacity(case, method), oracle_rows(case.grid))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outages", ["none", "all"])
def test_verify_sees_a_row_that_both_methods_lose(monkeypatch, method, outages):
    case, right = awkward_case(0), domains.Domain.of
    lost = capacity(case, "central", outages=outages).elements.iloc[-1]

    def without_that_row(*arguments):
        domain = right(*arguments)
        keep = np.arange(len(domain.ram)) != np.abs(domain.ram - lost.ram).argmin()
        return replace(domain, ptdf=domain.ptdf[keep], ram=domain.ram[keep])

    monkeypatch.setattr(domains.Domain, "of", without_that_row)
    result = capacity(case, method, outages=outages, verify=True)
    assert result.status == "stalled"
    assert result.central_gap < 1e-9
    assert "lets trade overload " in result.message
