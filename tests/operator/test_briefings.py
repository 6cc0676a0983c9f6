"""An operator answers no more than its briefing says, and is shown what that is."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from helpers.parties import SECONDS, Trial
from helpers.sabotage import RUNS
from tieline.operator.terms import Terms, consent
from tieline_protocol.messages import markets, security, shares, subproblems, zones
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.link import Briefing, Declined, ListedKeys, Purpose
from tieline_protocol.messages.sequential import MarketRange
from tieline_protocol.method_specs import methods_with_agents

EVERYTHING = "outages,sequential,reoffer,blocks"


def prepare(coordinator, outages):
    return security.OpenOutageRun(coordinator.border, security.Security(outages=outages))


@pytest.mark.parametrize("method", sorted(set(methods_with_agents()) - {"admm", "newton"}))
def test_a_redispatch_by_another_method_does_not_get_the_reduced_grid(caller, method):
    coordinator = caller(allow=method)
    briefed = coordinator.brief(command="redispatch", method=method, outages=True)
    assert not isinstance(coordinator.send(prepare(coordinator, "all")), security.Reduction)
    assert f"redispatch has no method {method}" in briefed.reason


@pytest.mark.parametrize(
    ("purpose", "words"),
    [
        ({"command": "split"}, "no command split"),
        ({"method": "private"}, "dispatch has no method private"),
        ({"method": "exchange", "outages": True}, "exchange studies no outages"),
        ({"command": "couple", "method": "cuts"}, "couple has no role zone"),
        ({"role": "sharing"}, "dispatch has no role sharing"),
        ({"model": "sequential"}, "dispatch has no model sequential"),
        ({"command": "atc", "model": "sequential-kkt"}, "atc has no model sequential-kkt"),
        ({"command": "atc", "model": "stochastic", "outages": True}, "atc has no option outages"),
        ({"reoffer": True}, "dispatch has no option reoffer"),
        ({"market": True}, "dispatch has no option market"),
    ],
)
def test_a_briefing_that_contradicts_itself(caller, purpose, words):
    coordinator = caller(allow=None)
    assert words in coordinator.brief(**purpose).reason
    assert coordinator.request_filter.finished


def test_lists_that_the_purpose_has_no_use_for(caller):
    keys = ListedKeys(by="bus", names=("n1",), weights=np.ones(1), zones=("",))
    for lists in ({"outages": ("l1_2",)}, {"shift_keys": keys}):
        coordinator = caller()
        assert "it lists" in coordinator.send(replace(coordinator.briefing(), **lists)).reason


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("model", ["sequential-kkt", "sequential", "stochastic", "secure"])
def test_only_the_briefed_model_is_opened(caller, model, batched):
    coordinator = caller()
    assert isinstance(coordinator.brief(), Done)
    request = zones.Open(model, "ward", coordinator.border, MarketRange(0.0, 64.0, 1024.0))
    reply = coordinator.send(subproblems.Batch((0,), (request,)) if batched else request)
    assert f"the model {model}" in reply.reason


@pytest.mark.parametrize(("command", "method"), [("redispatch", "admm"), ("capacity", "private")])
def test_a_study_that_is_briefed_without_outages_gets_none(caller, command, method):
    coordinator = caller(allow=method, refuse="outages")
    assert isinstance(coordinator.brief(command=command, method=method), Done)
    assert isinstance(coordinator.send(prepare(coordinator, "none")), security.Reduction)
    invented = security.SetForeignOutages(np.ones((1, coordinator.border.ac_count)))
    for request in (prepare(coordinator, "ties"), invented):
        assert "briefed without outages" in coordinator.send(request).reason


def test_refused_reoffers_are_not_answered_under_a_briefing_without_them(caller, tmp_path):
    coordinator = caller(Trial(tmp_path / "t", "overlapping15"), allow="shares", refuse="reoffer")
    briefing = coordinator.briefing("sharing", command="share", method="shares")
    buses = tuple(coordinator.case.grid().buses.ids.tolist())
    assert isinstance(coordinator.send(replace(briefing, public=buses)), Done)
    assert isinstance(coordinator.send(shares.ReportSpare()), Declined)


def test_a_market_without_blocks_can_refuse_the_search_over_those_of_others(caller, tmp_path):
    coordinator = caller(Trial(tmp_path / "t", "dmc3"), allow="cuts", refuse="blocks")
    assert isinstance(coordinator.brief("coupling", command="couple", method="cuts"), Done)
    coordinator.send(markets.OpenMarket(coordinator.case.exchange_network().periods))
    clear = markets.Clear(np.zeros(1, np.int64), np.zeros(1))
    assert isinstance(coordinator.send(clear), markets.Cleared)
    assert "it refuses blocks" in coordinator.send(subproblems.Batch((0,), (clear,))).reason


@pytest.mark.parametrize(
    ("name", "refused"),
    [
        ("outages", "outages"),
        ("redispatch", "outages"),
        ("capacity", "outages"),
        ("admm branching", "sequential"),
        ("nonconvex admm", "sequential"),
        ("shares", "reoffer"),
        ("blocks", "blocks"),
    ],
)
def test_a_refusal_ends_the_run_before_anyone_discloses_anything(name, refused, tmp_path):
    command, case, options = RUNS[name]
    trial = Trial(tmp_path / "case", case)
    first, run = next(iter(trial.homes)), trial.listen(command, **options)
    operators = [trial.operate(first, refuse=refused), *trial.operate_all(but=[first]).values()]
    with pytest.raises(tieline.InputError, match=f"Zone {first} declines: it refuses {refused}"):
        run.result(SECONDS)
    for operator in operators:
        assert isinstance(operator.exception(SECONDS), tieline.InputError)
    assert not list(trial.root.glob("zones/*/results/*/transcript.bin"))


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("command", "case", "options"),
    [
        ("atc", "atc6", {"method": "newton"}),
        ("capacity", "atc9", {"outages": "none"}),
        ("redispatch", "atc9", {"method": "newton", "outages": "none"}),
        ("couple", "dmc3", {}),
        ("share", "overlapping15", {}),
    ],
)
def test_refusals_let_other_runs_through(command, case, options, tmp_path):
    trial = Trial(tmp_path / "case", case)
    run, operators = trial.listen(command, **options), trial.operate_all(refuse=EVERYTHING)
    assert run.result(SECONDS).converged
    for operator in operators.values():
        assert operator.result(SECONDS).settings["refuse"] == tuple(EVERYTHING.split(","))


def test_the_operator_is_shown_what_it_agrees_to(caller):
    wide, narrow = caller(allow=None, max_rounds=70), caller()
    briefing = wide.briefing(command="redispatch", method="newton", outages=True, market=True)
    wide.send(replace(briefing, outages=("l1_2", "l2_4")))
    narrow.brief()
    shown, less = ("\n".join(one.shown) for one in (wide, narrow))
    for words in ("exactly", "2 listed", "zonal market", "price interval", "at most 70 rounds"):
        assert words in shown
        assert words not in less
    assert "reduced onto its ties" in less


def test_the_operator_is_shown_how_many_scenarios_each_round_asks_for(caller):
    coordinator = caller()
    coordinator.brief(command="atc", model="stochastic")
    coordinator.send(zones.Open("stochastic", "ward", coordinator.border))
    assert f"{len(coordinator.border.probabilities)} scenarios" in coordinator.shown[-1]


@pytest.mark.parametrize(
    "purpose",
    [
        {"command": "redispatch", "method": "admm", "outages": True, "market": True},
        {"command": "capacity", "method": "private", "outages": True},
        {"command": "atc", "method": "exchange", "model": "sequential"},
        {"command": "couple", "method": "cuts"},
        {"command": "share", "method": "shares", "reoffer": True},
    ],
)
def test_every_declared_reply_is_put_in_words(purpose):
    briefing = Briefing(zone="z1", process="a", purpose=Purpose(**purpose), role="zone")
    assert "the message" not in " ".join(consent(briefing, Terms.checked(None, None)))
