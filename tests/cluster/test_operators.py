"""Three operators and a coordinator, who share no token, no disk and no route but their links.

One test has every party on its own Ray. In those with a fault, only the party that suffers it is.
"""

import errno
import json
import shlex
import subprocess
import sys
from contextlib import closing

import pandas as pd
import pytest

import tieline
from helpers.commands import run_tieline
from helpers.namespaces import COORDINATOR, PORT, Network, Star, obstacle
from helpers.parties import SECONDS, wait_until

OUT, LOCAL = ("--out", "run"), ("--runtime", "local")
HELD_ROUND = 10
HOLDING_OPERATOR = f"""
import json, sys, tieline

def hold(round_, _):
    if round_ == {HELD_ROUND}:
        print("Holding", file=sys.stderr, flush=True)
        sys.stdin.read()

own = tieline.operate("zone", coordinator=sys.argv[1], out="run", runtime="local", progress=hold)
print(json.dumps(own.to_dict()))
"""
"""It keeps back one reply until its input is closed. No round ends without every reply."""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    if reason := obstacle("ss"):
        pytest.skip(reason)
    tieline.partition("atc9", out=(folder := tmp_path_factory.mktemp("atc9") / "case"), keys=True)
    return folder


@pytest.fixture(scope="module")
def undisturbed():
    return tieline.atc("atc9", runtime="local")


@pytest.fixture
def star(case, tmp_path):
    with closing(Star(tmp_path, case)) as star:
        for zone in star.zones:
            star.lay_veth(zone)
        yield star
        for party in star.machines:  # Shown if the test has failed.
            print(f"--- {party}\n{star.log(party)}")


def wait_for(star, party, words):
    def said():
        ended = [name for name, own in star.machines.items() if own.poll() is not None]
        assert words in star.log(party) or not ended, f"{ended} ended before {words!r}"
        return words in star.log(party)

    wait_until(said)


def hold_mid_run(star, on_ray):
    star.coordinate("atc", *OUT, *(() if on_ray == COORDINATOR else LOCAL))
    for zone in ("z1", "z2"):
        star.operate(zone, *OUT, *(() if on_ray == zone else LOCAL))
    star.start("z3", "-c", HOLDING_OPERATOR, star.address("z3"))
    wait_for(star, "z3", "Holding")


def release(star):
    star.machines["z3"].stdin.close()


def assert_as_undisturbed(star, undisturbed):
    """Returns the coordinator's result."""
    codes = {party: machine.wait(SECONDS) for party, machine in star.machines.items()}
    assert codes == dict.fromkeys(star.networks, 0)
    result = json.loads(star.output(COORDINATOR))
    assert (result["rounds"], result["total_cost"]) == (undisturbed.rounds, undisturbed.total_cost)
    assert result["total_cost"] == pytest.approx(
        tieline.atc("atc9", method="central").total_cost, rel=1e-5
    )
    assert not (star.root / COORDINATOR / "run" / "generation.csv").exists()
    for zone in star.zones:
        own = json.loads(star.output(zone))
        assert (own["zone"], own["status"]) == (zone, "converged")
        assert own["rounds"] == own["rounds_answered"] == undisturbed.rounds
        generation = undisturbed.tables["generation"]
        pd.testing.assert_frame_equal(
            pd.read_csv(star.root / zone / "run" / "generation.csv"),
            generation[generation["zone"] == zone].reset_index(drop=True),
            check_dtype=False,
        )
    for party in star.networks:
        audit = tieline.audit(star.root / party / "run")
        assert (audit.status, audit.rounds) == ("converged", undisturbed.rounds)
    return result


def seen_by(star, party, script):
    command = star.machines[party].command("sh", "-ec", script)
    return subprocess.check_output(command, text=True).split()


def listening(star, party):
    """The addresses of its TCP and UDP sockets that wait for others, but for loopback."""
    lines = star.networks[party].run("ss --no-header --listening --numeric --tcp --udp")
    ends = {line.split()[4] for line in lines.splitlines()}
    loopback = ("127.0.0.1", "[::1]", "[::ffff:127.0.0.1]")
    assert ends, "its Ray listens on loopback"
    return {end for end in ends if end.rpartition(":")[0] not in loopback}


def dial(star, party, ip):
    """The error number. Being refused proves that the address was reached."""
    code = f"import socket; print(socket.socket().connect_ex(({ip!r}, 1)))"
    return int(star.networks[party].run(shlex.join([sys.executable, "-S", "-c", code])))


def test_operators_cannot_reach_each_other(star):
    for network in star.networks.values():
        assert not network.run("ip -4 route show default; ip -6 route show default")
        assert network.run("cat /proc/sys/net/ipv4/ip_forward").strip() == "0"
    for zone in star.zones:
        near, far = star.ends(zone)
        assert dial(star, zone, near) == dial(star, COORDINATOR, far) == errno.ECONNREFUSED
        for other in set(star.zones) - {zone}:
            assert dial(star, other, far) == errno.ENETUNREACH


def test_the_commands_reach_the_central_optimum_and_no_operator_listens(star, undisturbed):
    """One link or another is down until all has been looked at, so the run is open till then."""
    star.set_link("z3", "down")
    star.coordinate("atc", *OUT)
    wait_for(star, COORDINATOR, "Listening on")
    for zone in star.zones:  # In turn: on a busy machine, four at once exceed Ray's start-up limit.
        star.operate(zone, *OUT, "--allow", "admm")
        wait_for(star, zone, "Waiting for the coordinator")
    for zone in ("z1", "z2"):
        wait_for(star, COORDINATOR, f"Zone {zone} has joined")
        assert not listening(star, zone)
    star.set_link("z1", "down")
    star.set_link("z3", "up")
    wait_for(star, COORDINATOR, "Zone z3 has joined")
    assert not listening(star, "z3")
    assert [end.rpartition(":")[2] for end in listening(star, COORDINATOR)] == [str(PORT)]
    root = shlex.quote(str(star.root))
    assert seen_by(star, COORDINATOR, f"cd {root}; ls; ls case") == [
        *("case", "run"),
        *("coordinator", "public"),
    ]
    for zone in star.zones:
        assert seen_by(star, zone, f"cd {root}; ls; ls zone/keys") == [
            *("run", "zone"),
            *("coordinator.crt", "private.key", f"zone-{zone}.crt"),
        ]
    star.set_link("z1", "up")
    assert_as_undisturbed(star, undisturbed)
    assert run_tieline("audit", star.root / "z1" / "run").returncode == 0


def test_an_operator_is_killed_and_started_again(star, undisturbed):
    hold_mid_run(star, on_ray="z2")
    star.machines.pop("z2").kill()
    release(star)
    wait_for(star, COORDINATOR, "The connection to zone z2 has dropped")
    star.operate("z2", *OUT)
    result = assert_as_undisturbed(star, undisturbed)
    assert any("brought back" in notice for notice in result["notices"])


def test_a_link_is_cut_until_both_ends_give_it_up_and_is_restored(star, undisturbed):
    hold_mid_run(star, on_ray="z2")
    star.set_link("z2", "down")
    release(star)
    wait_for(star, COORDINATOR, "The connection to zone z2 has dropped")
    wait_for(star, "z2", "The connection has dropped")
    star.set_link("z2", "up")
    result = assert_as_undisturbed(star, undisturbed)
    assert "Zone z2 has joined again" in star.log(COORDINATOR)
    assert not result["notices"]  # Its agent had lost nothing.


def test_an_operator_is_killed_while_its_link_is_down(star, undisturbed):
    """Its kernel goes too, which would otherwise close the connection once the link is back."""
    hold_mid_run(star, on_ray="z2")
    star.set_link("z2", "down")
    star.machines.pop("z2").kill()
    star.networks[COORDINATOR].run(f"ip link delete {star.devices('z2')[0]}")
    star.networks["z2"].close()
    star.networks["z2"] = Network()
    release(star)
    star.lay_veth("z2")
    star.operate("z2", *OUT)
    result = assert_as_undisturbed(star, undisturbed)
    assert any("brought back" in notice for notice in result["notices"])
    assert "Refused" not in star.log(COORDINATOR)


def test_the_coordinator_is_killed_and_resumed(star, undisturbed):
    hold_mid_run(star, on_ray=COORDINATOR)
    star.machines.pop(COORDINATOR).kill()
    release(star)
    star.coordinate("atc", *OUT, "--resume")
    result = assert_as_undisturbed(star, undisturbed)
    recorded = f"{HELD_ROUND - 1} of {HELD_ROUND - 1} recorded rounds"
    assert any(recorded in notice for notice in result["notices"])
