"""The installed Ray, started only in a network namespace that has nothing but loopback."""

import subprocess
from contextlib import closing

import pytest

from helpers.commands import tieline_command
from helpers.namespaces import Network, obstacle


@pytest.fixture
def network():
    if reason := obstacle():
        pytest.skip(f"Ray is NOT tested: it may start only in a namespace, which {reason}")
    with closing(Network()) as network:
        yield network


def test_an_embedded_run_tries_no_other_address(network, assert_stays_on_loopback):
    assert_stays_on_loopback(network.command(*tieline_command("couple", "dmc3")))


def test_the_demo_runs(network, tmp_path):
    command = network.command(*tieline_command("demo"))
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert list((tmp_path / "tieline-demo").glob("*.svg"))
