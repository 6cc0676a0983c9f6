import pytest

from tieline_coordinator.loop.outcome import Infeasible, Insecure, Outcome, Stop
from tieline_protocol.codec import decode, encode


@pytest.mark.parametrize(
    ("stop", "cause"),
    [
        (Insecure("Tie t is overloaded."), "insecure"),
        (Infeasible("Zone A is short."), "unspecified"),
        (Stop("stalled", str(Insecure())), "unspecified"),
    ],
    ids=["insecure", "infeasible", "the same words"],
)
def test_a_cause_outlasts_each_context_and_reaches_the_driver(stop, cause):
    nested = stop.within("Period a:", "Try again.").within("No base case.")
    outcome = decode(encode(Outcome.of(nested)), Outcome)
    assert (outcome.status, outcome.cause) == (stop.status, cause)
    assert outcome.message == f"No base case. Period a: {stop} Try again."
