"""An answer that a check shows to be off is not `converged`."""

from dataclasses import replace

import pytest

import tieline
from helpers.random_grids import random_case
from helpers.rescaling import Change
from tieline.inputs.zoned_grid import ZonedGrid
from tieline_coordinator.methods.coupled_zones import Zones
from tieline_numerics.solvers import QuadraticSolver
from tieline_protocol.errors import SolverError


def spoil_schedules(monkeypatch, spoil):
    join = ZonedGrid.join

    def spoiled(self, schedules):
        schedule = join(self, schedules)
        return replace(schedule, output=spoil(schedule.output))

    monkeypatch.setattr(ZonedGrid, "join", spoiled)


def spoil_costs(monkeypatch):
    agreement = Zones.agreement

    def spoiled(*arguments, **named):
        answer = agreement(*arguments, **named)
        return replace(answer, total_cost=0.999 * answer.total_cost)

    monkeypatch.setattr(Zones, "agreement", spoiled)


def assert_no_answer(result, cause):
    assert (result.status, result.total_cost, result.lower_bound) == ("stalled", None, None)
    assert cause in result.message
    assert result.ties.empty


@pytest.mark.parametrize("mw", [1e-4, 1, 1e3])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(lambda mw: 0.999 * mw, "generation and load differ"), (lambda mw: mw[:, ::-1], "overloaded")],
)
def test_a_schedule_that_breaks_the_physics(monkeypatch, spoil, cause, mw):
    spoil_schedules(monkeypatch, spoil)
    result = tieline.dispatch(Change(mw=mw).of(random_case(2)), runtime="local")
    assert_no_answer(result, cause)
    assert max(result.imbalance_mw, result.max_overload_mw) > 0.1 * mw


@pytest.mark.parametrize("price", [1e-6, 1])
def test_a_cost_that_verify_contradicts(monkeypatch, price):
    spoil_costs(monkeypatch)
    case = Change(price=price).of(random_case(2))
    assert_no_answer(tieline.dispatch(case, runtime="local", verify=True), "the central optimum")
    assert list(tieline.sweep_rho(case, [price / 20], runtime="local").runs.status) == ["stalled"]


def test_a_cost_that_clearing_contradicts(monkeypatch):
    spoil_costs(monkeypatch)
    result = tieline.atc("atc6", model="sequential", method="newton", runtime="local")
    assert_no_answer(result, "clearing and balancing")
    assert result.checked_cost is not None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["admm", "gauss-seidel", "exchange"])
def test_a_loose_tolerance_saves_rounds_but_is_never_far_off(method):
    options = {"method": method, "runtime": "local", "verify": True}
    usual, loose = (tieline.dispatch(random_case(2), tolerance=t, **options) for t in (1e-4, 1e3))
    assert loose.rounds < usual.rounds
    assert abs(loose.central_gap) < 2e-3


def test_admm_outlives_zone_solves_that_fail(monkeypatch):
    solve, count = QuadraticSolver.solve, iter(range(10**9))

    def failing(self, cost):
        if next(count) in (0, 13, 25, 26, 29):
            raise SolverError("no solver could settle the problem")
        return solve(self, cost)

    cost = tieline.dispatch(random_case(2), method="central").total_cost
    monkeypatch.setattr(QuadraticSolver, "solve", failing)
    assert tieline.dispatch(random_case(2), runtime="local").total_cost == pytest.approx(cost, 1e-4)
    assert next(count) > 29
