"""A request that asks for more than an honest round's points counts as several rounds."""

import numpy as np
import pytest

from helpers.parties import MockCoordinator, Trial
from tieline.operator.disclosure_counter import DisclosureCounter
from tieline_protocol.messages import admm, blocks, markets, newton, zones
from tieline_protocol.messages.base import Done, Refusal
from tieline_protocol.messages.link import Declined
from tieline_protocol.messages.sequential import RestrictPrices
from tieline_protocol.messages.subproblems import Batch, BatchReply
from tieline_protocol.periods import Span


def clear(*periods):
    return markets.Clear(np.array(periods), np.linspace(0, 1, len(periods)))


def batch(requests):
    return Batch(tuple(range(len(requests))), tuple(requests))


def select(price):
    none = np.empty(0, np.int64)
    return blocks.Select(np.arange(2), np.full(2, float(price)), none, none, 0.0)


def open_market(coordinator):
    coordinator.brief("coupling", command="couple", method="cuts")
    coordinator.send(markets.OpenMarket(coordinator.case.exchange_network().periods))
    return coordinator


@pytest.fixture
def market(tmp_path):
    return Trial(tmp_path / "market", "blocks3")


@pytest.mark.parametrize(
    ("request_", "rounds"),
    [
        (clear(0, 1, 2), 1),
        (batch([clear(2), select(30)]), 1),
        (clear(0, 1, 0, 0, 2), 3),
        (batch([clear(1)] * 4), 4),
        (batch([clear(0, 0), clear(0, 1), select(30)]), 4),
        (batch([select(price) for price in range(5)]), 5),
    ],
)
def test_a_round_is_one_point_in_each_period(caller, market, request_, rounds):
    coordinator = open_market(caller(market, allow="cuts"))
    for _ in range(2):  # The same reply again is free.
        assert not isinstance(coordinator.send(request_), Refusal | Declined)
        assert coordinator.request_filter.counter.rounds == rounds


def test_points_beyond_the_limit_are_not_sent_even_after_a_restart(market, tmp_path):
    for points, expected in ((3, markets.Cleared), (4, Declined), (2, markets.Cleared)):
        coordinator = open_market(MockCoordinator(market, tmp_path / "own", "cuts", 5))
        reply = coordinator.send(clear(*[0] * points))
        coordinator.request_filter.close()
        assert isinstance(reply, expected)
    assert coordinator.request_filter.counter.rounds == 5


@pytest.mark.parametrize(("length", "rounds"), [(2, 1), (3, 2)])
def test_subproblems_that_overlap_count_for_each_solve_of_a_period(caller, length, rounds):
    counter, border, subproblems, one = DisclosureCounter(), caller().border, (0, 2), np.ones(1)
    spans = (Span(subproblem, np.ones(length) / length, linked=True) for subproblem in subproblems)
    opens = tuple(zones.Open("dispatch", "ward", border, span=span) for span in spans)
    counter.add(
        counter.measure(
            Batch(subproblems, opens), Refusal("protocol", "one subproblem is malformed")
        )
    )
    proposals = Batch(subproblems, (admm.Propose(one, one, one),) * 2)
    assert counter.measure(proposals, BatchReply((admm.Proposal(one),) * 2)).rounds == rounds


def test_further_directions_of_a_newton_step_count():
    reply = newton.Corrected(np.ones((1, 2)), newton.Certificate(0.0, np.zeros(1), 0.0))
    requests = (newton.Correct(0.0, np.zeros((2, 1)), np.ones(count)) for count in (1, 4, 5, 40))
    assert [DisclosureCounter().measure(request, reply).rounds for request in requests] == [
        1,
        1,
        2,
        10,
    ]


@pytest.mark.parametrize(("links", "expected"), [(2, Done), (7, Refusal)])
def test_replies_that_only_say_yes_or_no_are_not_free_without_end(caller, links, expected):
    """Whether a crossed price interval is feasible shows whether an offer lies inside it."""
    coordinator = caller(max_rounds=5)
    coordinator.brief(command="atc", model="sequential")
    coordinator.send(zones.Open("sequential", "ward", coordinator.border))
    closed = np.zeros((2, links), np.int64)
    replies = [coordinator.send(RestrictPrices(-k, -k - 1.0, closed)) for k in np.arange(1.0, 8)]
    assert [type(reply) for reply in replies] == [expected] * 6 + [Declined]
