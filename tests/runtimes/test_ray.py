import json
import os
import signal
import socket
import subprocess
import time
from contextlib import suppress

import psutil
import pytest

import tieline
from helpers.commands import run_tieline, tieline_command
from helpers.namespaces import LOOPBACK
from helpers.sabotage import answer, sabotaged, solve
from tieline.runtimes.start import started


@pytest.mark.slow
def test_actors_give_the_same_iterates_as_one_process_and_leave_the_environment_alone():
    before, children = dict(os.environ), set(psutil.Process().children())
    on_ray = tieline.atc("atc9")
    changed = {key for key in {*before, *os.environ} if before.get(key) != os.environ.get(key)}
    local = tieline.atc("atc9", runtime="local")
    assert on_ray.converged
    assert on_ray.history.equals(local.history)
    assert on_ray.total_cost == local.total_cost
    assert on_ray.bytes_exchanged == local.bytes_exchanged
    assert not changed
    assert not set(psutil.Process().children()) - children


@pytest.mark.slow
def test_a_killed_zone_a_hung_zone_and_a_killed_coordinator_change_nothing(monkeypatch, tmp_path):
    expected = solve("newton", runtime="local")
    # A restart and a sound solve both take longer than the timeout.
    plans = {0: {7: "kill", "restart": 3}, 1: {15: "hang"}, 2: {22: "coordinator", "slow": 1}}
    monkeypatch.setattr(
        "tieline.runs.backends.agent_backends.started", sabotaged(started, plans, tmp_path)
    )
    assert answer(solve("newton", out=tmp_path / "run", timeout=0.5)) == answer(expected)
    assert {mark.suffix for mark in tmp_path.glob("?.*.*")} == {".kill", ".hang", ".coordinator"}


@pytest.mark.slow
def test_an_embedded_run_stays_on_loopback_and_ctrl_c_leaves_a_checkpoint_and_no_process(tmp_path):
    arguments = (
        "atc",
        "atc9",
        "--method",
        "exchange",
        "--rho",
        "0.001",
        "--out",
        tmp_path,
        "--json",
    )
    transcript, family, addresses = tmp_path / "transcript.bin", set(), set()
    with psutil.Popen(
        tieline_command(*arguments), stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        while not (transcript.exists() and transcript.stat().st_size > 100_000):
            assert run.poll() is None
            family |= {run, *run.children(recursive=True)}
            for process in family:
                with suppress(psutil.Error):
                    addresses |= {
                        end.ip
                        for c in process.net_connections()
                        for end in (c.laddr, c.raddr)
                        if end
                    }
            time.sleep(0.1)
        os.killpg(run.pid, signal.SIGINT)
        assert "--resume" in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert len(family) > 5
    assert addresses
    assert addresses <= LOOPBACK
    assert not [
        p for p in psutil.wait_procs(family - {run}, timeout=15)[1] if p.status() != "zombie"
    ]
    resumed = json.loads(run_tieline(*arguments, "--resume", "--runtime", "local").stdout)
    assert (
        resumed["total_cost"]
        == tieline.atc("atc9", method="exchange", rho=0.001, runtime="local").total_cost
    )


@pytest.mark.slow
def test_an_embedded_run_tries_no_other_address(assert_stays_on_loopback):
    assert_stays_on_loopback(tieline_command("couple", "dmc3"))


FLAT_MARKET = """
from tieline import Clearing

class Flat:
    def export_range(self, period):
        return -1, 1

    def clear(self, period, export):
        return Clearing(welfare=-export, price_low=1, price_high=1, sold=1 + export, bought=1)
"""


@pytest.mark.slow
def test_workers_that_are_not_forked_find_the_callers_modules(monkeypatch, tmp_path):
    monkeypatch.setattr("tieline.runtimes.sessions.can_fork", lambda: False)
    (tmp_path / "flat_market.py").write_text(FLAT_MARKET)
    monkeypatch.syspath_prepend(tmp_path)
    from flat_market import Flat

    zone = tieline.couple("dmc3", method="central").zones.index[0][-1]
    assert tieline.couple("dmc3", markets={zone: Flat()}).converged


def test_an_address_where_nobody_listens_is_refused_at_once():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(tieline.InputError, match="No Ray head answers"):
            tieline.atc("atc6", address=f"127.0.0.1:{closed.getsockname()[1]}")


def test_a_ray_that_does_not_start_is_a_clear_error(monkeypatch):
    def time_out(**_):
        raise Exception("The current node timed out during startup. This could happen")

    monkeypatch.setattr("ray.init", time_out)
    with pytest.raises(tieline.TielineError, match="did not start: The current node timed out"):
        tieline.atc("atc6")
