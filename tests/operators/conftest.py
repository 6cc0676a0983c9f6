import logging

import pytest

from parties import Trial


@pytest.fixture
def trial(tmp_path, no_report):
    return Trial(tmp_path / "case")


@pytest.fixture
def said(caplog):
    """Whether a party has shown these words."""
    caplog.set_level(logging.INFO, "tieline")
    return lambda words: any(words in line for line in list(caplog.messages))
