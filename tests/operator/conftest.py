import logging

import pytest

from helpers.parties import MockCoordinator, Trial


@pytest.fixture
def trial(tmp_path, no_report):
    return Trial(tmp_path / "case")


@pytest.fixture
def shown(caplog):
    """Whether a party has shown these words."""
    caplog.set_level(logging.INFO, "tieline")
    return lambda words: any(words in line for line in list(caplog.messages))


@pytest.fixture
def caller(trial, tmp_path):
    """Makes mock coordinators, each with an operator's request filter of its own."""
    callers = []

    def new(on=trial, **terms):
        callers.append(MockCoordinator(on, tmp_path / f"own{len(callers)}", **terms))
        return callers[-1]

    yield new
    for one in callers:
        one.request_filter.close()
