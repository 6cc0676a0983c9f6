"""Everything that a release has made public is still there."""

import pytest

from helpers.public_interface import flag_facts, lost, output_facts, python_facts


@pytest.mark.parametrize(
    ("section", "describe"),
    [("python", python_facts), ("flags", flag_facts), ("outputs", output_facts)],
)
def test_nothing_of_the_release_is_lost(section, describe):
    assert lost(section, describe()) == []
