"""The coordinator checks each domain before it becomes an answer."""

import numpy as np
import pytest

import tieline
from helpers.capacity_oracle import awkward_case
from tieline_coordinator.stages.security import domains, flow_based


@pytest.mark.parametrize(
    ("module", "name", "factor", "words"),
    [
        (domains, "net_position_limits", 0.999, "other net position limits"),
        (domains, "net_position_limits", np.inf, "other net position limits"),
        (domains, "inscribed_atcs", 1.001, "ATCs do not fit"),
        (flow_based, "net_position_limits", 0.3, "within which the outages were screened"),
    ],
)
def test_wrong_limits_end_the_run(monkeypatch, module, name, factor, words):
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: factor * right(*arguments))
    result = tieline.capacity(awkward_case(0), method="private", runtime="local")
    assert (result.status, result.to_dict()["periods"]) == ("stalled", [])
    assert words in result.message
