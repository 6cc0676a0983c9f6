"""The audit's estimates, against truths that are worked out here from the cases' tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from helpers.commands import run_tieline
from helpers.matpower_files import branch, linear, write_case
from helpers.random_grids import random_case
from helpers.rescaling import Change
from helpers.sabotage import RUNS, solve
from tieline.privacy import ward_fit
from tieline.privacy.curve_fit import market_curve
from tieline.privacy.observations import Clearings
from tieline_coordinator.loop import transcript
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.base import Envelope

pytestmark = pytest.mark.usefixtures("no_report")
SCALES = [Change(), Change(mw=1e-4, price=1e3, reactance=1e3), Change(mw=1e3, price=1e-6)]


def audited(folder, case, command=tieline.dispatch, **options):
    assert command(case, runtime="local", out=folder, **options).converged
    return tieline.audit(folder, case=case)


def error(estimate, truth):
    return np.abs(estimate - truth).sum() / np.abs(truth).sum()


def ward_injections(case):
    """What each tie would carry if all midpoints of the zone's ties were joined into entry bus."""
    grid, found = case.grid, {}
    output = tieline.dispatch(case, method="central").tables["generation"].mw.to_numpy()
    net = grid.at_buses(grid.generators.bus, output)
    net -= grid.at_buses(grid.loads.bus, grid.loads.demand)
    for zone in grid.zones:
        incidence = grid.incidence().toarray()[:, grid.buses.zone == zone]
        is_tie = incidence.sum(axis=1) != 0
        weighted = incidence * ((1 + is_tie) / grid.lines.reactance)[:, None]
        angles = np.linalg.solve(incidence.T @ weighted, net[grid.buses.zone == zone])
        exports = weighted @ angles * incidence.sum(axis=1)
        found |= {(zone, f"tie {grid.lines.ids[k]}"): exports[k] for k in np.flatnonzero(is_tie)}
    return pd.Series(found)


def merit_order_price(grid, zone, export):
    units = grid.generators.take(grid.buses.zone[grid.generators.bus] == zone)
    wanted = export + grid.loads.demand[grid.buses.zone[grid.loads.bus] == zone].sum()
    if not 0 < wanted < units.capacity.sum():
        return np.nan
    low, high = 0.0, (units.cost + 2 * units.cost_quadratic * units.capacity).max()
    for _ in range(60):
        price = (low + high) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            output = np.clip((price - units.cost) / (2 * units.cost_quadratic), 0, units.capacity)
        low, high = (price, high) if output.sum() < wanted else (low, price)
    return price


def uncongested(case, **costs):
    grid = case.grid
    lines = replace(grid.lines, capacity=np.inf * grid.lines.capacity)
    units = replace(grid.generators, **costs)
    return replace(case, optional_grid=replace(grid, lines=lines, generators=units))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "seed"), [("admm", 1), *(("newton", seed) for seed in range(3))]
)
def test_injections_are_recovered(tmp_path, method, seed):
    case = SCALES[seed].of(random_case(seed, zones=3, size=6))
    result = audited(tmp_path, case, method=method)
    found, truth = result.injections.set_index(["zone", "place"]), ward_injections(case)
    assert set(found.index) == set(truth.index)
    assert error(found.truth, truth) < 0.005
    assert error(found.guess, truth) > 0.5
    # Under newton, full lines hide a part of the grid.
    assert error(found.estimate, truth) < (0.005 if method == "admm" else 0.1)
    assert result.errors["injection_guess_error"] == pytest.approx(error(found.guess, truth), 0.02)


def test_without_full_lines_newton_hides_no_injection(tmp_path):
    case = uncongested(random_case(2, zones=3, size=6))
    found = audited(tmp_path, case, method="newton").injections.set_index(["zone", "place"])
    assert error(found.estimate, ward_injections(case)) < 1e-4


def test_a_zone_with_very_many_ties_is_fitted_to_one_step(tmp_path, monkeypatch):
    monkeypatch.setattr(ward_fit, "_MAX_PAIRS", 0)
    case = uncongested(random_case(0, zones=3, size=6))
    found = audited(tmp_path, case, method="newton").injections.set_index(["zone", "place"])
    assert error(found.estimate, ward_injections(case)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "seed"),
    [("admm", 1), ("admm", 2), ("gauss-seidel", 0), ("exchange", 2), ("newton", 1)],
)
def test_without_congestion_the_curve_is_the_merit_order(tmp_path, method, seed):
    case = SCALES[seed].of(uncongested(random_case(seed, zones=2, size=4)))
    result = audited(tmp_path, case, method=method)
    curves = result.cost_curves
    truth = np.array(
        [merit_order_price(case.grid, *at) for at in curves[["zone", "net_export"]].values]
    )
    assert curves.truth.to_numpy() == pytest.approx(truth, rel=2e-3, nan_ok=True)
    known = np.isfinite(truth) & (curves.stretch == "visited")
    fitted, guessed = (error(curves[name][known], truth[known]) for name in ("estimate", "guess"))
    assert result.errors["curve_error"] == pytest.approx(fitted, abs=2e-3)
    assert result.errors["curve_guess_error"] == pytest.approx(guessed, abs=2e-3)
    if method != "newton":
        assert fitted < 2 / 3 * guessed


@pytest.mark.parametrize("change", SCALES[1:], ids=str)
def test_newton_gives_away_the_slope_of_a_quadratic_cost(tmp_path, change):
    costs = {"cost": np.full(6, 10.0), "cost_quadratic": np.linspace(0.05, 0.1, 6)}
    case = change.of(
        uncongested(random_case(0, zones=2, size=4), **costs, capacity=np.full(6, 1e3))
    )
    near = audited(tmp_path, case, method="newton").cost_curves.query("stretch == 'near'")
    truth = np.array(
        [merit_order_price(case.grid, *at) for at in near[["zone", "net_export"]].values]
    )
    assert error(near.estimate, truth) < 0.1 * error(near.guess, truth)


def test_newton_gives_away_the_price_of_an_offer_that_stays_idle(tmp_path):
    case = write_case(tmp_path, gencost=[linear(10), linear(30)])
    curves = audited(tmp_path / "run", case, method="newton").cost_curves
    idle = curves.query("zone == '2' and stretch == 'near'").dropna()
    assert idle.truth.to_numpy() == pytest.approx(30)
    assert idle.guess.to_numpy() == pytest.approx(10, rel=1e-3)
    assert idle.estimate.to_numpy() == pytest.approx(30, rel=0.2)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_an_estimate_needs_neither_the_case_nor_other_zones_messages(tmp_path, method):
    whole = audited(tmp_path, random_case(1, zones=3), method=method)
    with (path := tmp_path / transcript.FILE).open("rb") as file:
        frames = [frame for frame, _ in transcript.read_frames(file) if "z2" in frame.messages]
    packed = (replace(frame, messages={"z2": frame.messages["z2"]}).packed() for frame in frames)
    path.write_bytes(transcript.MAGIC + b"".join(packed))
    alone = tieline.audit(tmp_path)
    assert not alone.errors
    for name in ("cost_curves", "injections"):
        expected = whole.tables[name].query("zone == 'z2'").drop(columns="truth")
        assert len(expected)
        assert alone.tables[name].equals(expected.reset_index(drop=True))


@pytest.mark.parametrize(("name", "method"), [("dmc3", "bands"), ("blocks3", "cuts")])
def test_a_markets_curve_is_that_of_its_simple_orders(tmp_path, name, method):
    result = audited(tmp_path, name, tieline.couple, method=method)
    orders = tieline.couple(name, method="central").orders.reset_index().sort_values("price")
    for (zone, period), curve in result.cost_curves.dropna().groupby(["zone", "period"]):
        book = orders[(orders.zone == zone) & (orders.period == period)]
        ends = book.quantity.cumsum() - book.quantity[book.side == "buy"].sum()
        low, high = (
            book.price.to_numpy()[np.searchsorted(ends, curve.net_export + side * 1e-6)]
            for side in (-1, 1)
        )
        assert ((low <= curve.truth) & (curve.truth <= high)).all()
    assert result.errors["curve_error"] < 0.6 * result.errors["curve_guess_error"]


def test_between_two_replies_a_markets_curve_has_the_mean_that_their_welfare_gives():
    curve = market_curve(Clearings(replies=[(0.0, -np.inf, 10.0, 5.0), (4.0, 50.0, 60.0, 85.0)]))
    assert curve.price_at(np.linspace(0, 4, 4001)[1:-1]).mean() == pytest.approx(20, rel=1e-3)
    assert curve.price_at(np.array([-1.0, 5.0])).tolist() == [10, 60]
    assert market_curve(Clearings(replies=[(0.0, -np.inf, np.inf, 0.0)])) is None


def test_a_price_cap_at_one_end_does_not_lift_the_rest_of_a_markets_curve():
    cost = 99 * 50.0 + 1 * 1e5
    curve = market_curve(Clearings(replies=[(0.0, 50.0, 50.0, 0.0), (100.0, 1e5, 1e5, cost)]))
    assert curve.price_at(np.array([10.0, 50.0, 98.0])) == pytest.approx(50, rel=1e-3)


def test_overlapping_markets_send_their_injections(tmp_path):
    result = audited(tmp_path, "overlapping15", tieline.share, reoffer=True)
    assert result.errors["injection_error"] < 1e-9
    assert result.injections.truth.abs().sum() > 0
    assert result.cost_curves.empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("unlinked periods", "over the scenarios"),
        ("rolling horizon", "not scored after the first window"),
        ("outages over periods", "over the linked periods"),
        ("newton branching", "first solve"),
        ("redispatch", "first solve"),
    ],
)
def test_a_notice_says_what_is_left_out(tmp_path, name, notice):
    solve(name, runtime="local", out=tmp_path)
    result, case = tieline.audit(tmp_path, case=RUNS[name][1]), tieline.load(RUNS[name][1])
    assert notice in " ".join(result.notices)
    assert set(result.injections.period) == set(case.periods.ids if case.periods else [""])
    assert result.errors["near_error"] < result.errors["near_guess_error"]


def test_an_outage_run_states_the_grid_that_newton_does_not(tmp_path):
    case = random_case(0, zones=3, size=6)
    errors = audited(tmp_path, case, method="newton", outages="all", overload_cost=100).errors
    assert errors["injection_error"] < 1e-9 < 0.2 < errors["injection_guess_error"]


def test_flows_alone_give_no_injections(tmp_path):
    result = audited(tmp_path, "atc9", coupling="flow-only")
    assert result.injections.empty
    assert "flows alone" in " ".join(result.notices)


def test_a_case_with_other_ties_is_not_scored(tmp_path):
    case = write_case(tmp_path, branch=[branch(1, 2), branch(1, 2)])
    tieline.dispatch(case, runtime="local", out=tmp_path / "run")
    result = tieline.audit(tmp_path / "run", case=write_case(tmp_path))
    assert "Zone 1 is not scored" in result.notices[0]
    assert result.cost_curves.truth.isna().all()
    assert result.to_dict()["errors"]["curve_error"] is None


def test_a_forged_reply_is_reported_and_not_estimated(tmp_path):
    tieline.dispatch("atc9", runtime="local", out=tmp_path)
    with (path := tmp_path / transcript.FILE).open("rb") as file:
        frames = [frame for frame, _ in transcript.read_frames(file)]
    frame = next(entry for entry in frames if b"susceptance" in entry.messages["z1"][1])
    request, reply = frame.messages["z1"]
    sent = decode(reply, Envelope)
    forged = replace(sent, message=replace(sent.message, susceptance=np.ones((3, 3))))
    frame.messages["z1"] = request, encode(forged)
    path.write_bytes(transcript.MAGIC + b"".join(entry.packed() for entry in frames))
    result = tieline.audit(tmp_path)
    assert result.status == "undeclared"
    assert result.notices == ("Zone z1 is not estimated: its messages do not fit together.",)
    assert list(result.estimates.index) == ["z2", "z3"]


@pytest.mark.slow
def test_the_terminal_shows_errors_and_no_count_of_offer_prices(tmp_path):
    errors = audited(tmp_path, "atc9").errors
    shown = run_tieline("audit", tmp_path, "--case", "atc9").stdout
    assert f"{errors['curve_error']:.1%}" in shown
    assert f"{errors['curve_guess_error']:.1%}" in shown
    assert "Offer prices" not in shown
    assert len(shown.splitlines()) < 20
