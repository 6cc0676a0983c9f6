"""The coordinator and an operator as commands, each with an actor on its own embedded Ray."""

import json
import subprocess
from contextlib import ExitStack

import psutil

import tieline
from helpers.commands import tieline_command
from helpers.namespaces import LOOPBACK
from helpers.parties import SECONDS, Trial, wait_until


def test_commands_on_their_own_ray_with_each_actor_killed(tmp_path):
    """The others are held back, so that the kills come while the run is open."""
    trial = Trial(tmp_path / "case")
    expected, logs = tieline.atc(trial.root, runtime="local"), {}
    commands = {
        "coordinator": ["atc", trial.root, "--listen", trial.address, "--out", tmp_path / "run"],
        "z1": ["operate", trial.homes["z1"], "--coordinator", trial.address, "--allow", "admm"],
    }
    with ExitStack() as stack:
        processes = {}
        for name, words in commands.items():
            logs[name] = tmp_path / f"{name}.log"
            errors = stack.enter_context(logs[name].open("w"))
            command = tieline_command(*words, "--json")
            processes[name] = psutil.Popen(command, stdout=subprocess.PIPE, stderr=errors)
            stack.callback(lambda own=processes[name]: own.poll() is None and own.terminate())
        for count, process in enumerate(processes.values(), 1):
            wait_until(lambda n=count: logs["coordinator"].read_text().count("z1 has joined") >= n)
            family = process.children(recursive=True)
            ends = [
                c.laddr for one in family for c in one.net_connections() if c.status == "LISTEN"
            ]
            assert {end.ip for end in ends} <= LOOPBACK
            next(one for one in family if "PartyActor" in " ".join(one.cmdline())).kill()
        others = trial.operate_all(but=["z1"])
        outputs = {name: own.communicate(timeout=SECONDS)[0] for name, own in processes.items()}
    assert [own.returncode for own in processes.values()] == [0, 0]
    assert json.loads(outputs["coordinator"])["total_cost"] == expected.total_cost
    own = json.loads(outputs["z1"])
    assert (own["zone"], own["rounds"]) == ("z1", expected.rounds)
    assert "g1" in (trial.homes["z1"] / "results" / "run" / "report.html").read_text()
    assert all("actor has died" in log.read_text() for log in logs.values())
    assert all(own.result(SECONDS).converged for own in others.values())
