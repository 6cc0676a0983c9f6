"""A head and three workers, each in its own network namespace with no route out.

Each node has its own process and mount namespace too: killing a node kills all its processes, and a
worker sees no zone's folder but its own. The head sees none.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import pytest

import tieline
from helpers.namespaces import Machine, Network, obstacle
from helpers.parties import wait_until

DEPLOY = Path(__file__).parent.parent.parent / "deploy"
HEAD = "10.213.0.1"
WORKERS = {"z1": "10.213.0.11", "z2": "10.213.0.12", "z3": "10.213.0.13"}
SMALL = "--num-cpus 1 --object-store-memory 100000000"
ATC = f"tieline atc case --address {HEAD}:6379 --json"


class Cluster:
    def __init__(self, root):
        self.root, self.nodes = root, {}
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}:{DEPLOY}:{os.environ['PATH']}",
            "RAY_TMPDIR": str(root / "ray"),
            "TMPDIR": str(root / "ray"),
            "RAY_health_check_period_ms": "1000",  # Ray takes a minute to miss a node otherwise.
            "RAY_health_check_timeout_ms": "3000",
            "TIELINE_ZONES": str(root / "case" / "zones"),
        }
        self.networks = {name: Network() for name in ("head", *WORKERS)}
        head = self.networks["head"]
        head.run(f"ip link add hub type bridge; ip addr add {HEAD}/24 dev hub; ip link set hub up")
        for zone, ip in WORKERS.items():
            peer = f"peer name wire netns {self.networks[zone].pid}"
            head.run(f"ip link add {zone} type veth {peer}; ip link set {zone} master hub up")
            self.networks[zone].run(f"ip addr add {ip}/24 dev wire; ip link set wire up")

    def start(self, name):
        hide = (
            "mount -t tmpfs none ray; mount -t tmpfs none /dev/shm; mount --bind case/zones all; "
        )
        hide += "mount -t tmpfs none case/zones; "
        if name == "head":
            start = f"head.sh {HEAD}"
        else:
            hide += f"mkdir case/zones/{name}; mount --bind all/{name} case/zones/{name}; "
            start = f"worker.sh {HEAD} {WORKERS[name]}"
        (ready := self.root / f"{name}.ready").unlink(missing_ok=True)
        script = f"{hide} umount all; {start} {SMALL}; touch {ready}; while :; do sleep 1; done"
        with (self.root / f"{name}.log").open("w") as log:
            self.nodes[name] = Machine(
                self.networks[name],
                script,
                cwd=self.root,
                env=self._environment(name),
                stdout=log,
                stderr=log,
            )
        wait_until(lambda: ready.exists() or self.nodes[name].poll() is not None)
        assert ready.exists(), (self.root / f"{name}.log").read_text()

    def kill(self, name):
        self.nodes.pop(name).kill()

    def shell(self, name, command):
        """A command on a node, as its user would run it."""
        script = f"cd {shlex.quote(str(self.root))}; {command}"
        return subprocess.Popen(
            self.nodes[name].command("bash", "-c", script),
            env=self._environment(name),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def close(self):
        for node in self.nodes.values():
            node.kill()
        for network in self.networks.values():
            network.close()

    def _environment(self, name):
        return self.environment | {
            "TIELINE_CREDENTIALS": str(self.root / "keys" / WORKERS.get(name, HEAD))
        }


@pytest.fixture(scope="module")
def cluster():
    if reason := obstacle("openssl"):
        pytest.skip(reason)
    # Ray's socket paths must be short.
    with tempfile.TemporaryDirectory(prefix="tl", dir="/tmp") as folder:
        root = Path(folder)
        for name in ("ray", "all"):
            (root / name).mkdir()
        tieline.partition("atc9", out=root / "case")
        subprocess.run(
            [DEPLOY / "credentials.sh", root / "keys", HEAD, *WORKERS.values()], check=True
        )
        cluster = Cluster(root)
        try:
            for name in ("head", "z1", "z2"):
                cluster.start(name)
            yield cluster
        finally:
            cluster.close()


def finished(process, seconds=240):
    output, errors = process.communicate(timeout=seconds)
    return process.returncode, output, errors


def assert_central_optimum(process):
    code, output, errors = finished(process)
    assert code == 0, errors
    assert json.loads(output)["total_cost"] == pytest.approx(15063.8, rel=1e-4)
    return json.loads(output)


def test_a_missing_node_is_named_at_once(cluster):
    code, _, errors = finished(cluster.shell("head", f"secure.sh {ATC}"), 60)
    cluster.start("z3")
    assert code == 2
    assert "no node for zone z3" in errors


def test_nodes_see_only_their_own_folder_and_no_way_out(cluster):
    for name in cluster.nodes:
        look = cluster.shell(name, "ls case/zones; ls all; ip route show default")
        assert finished(look)[1].split() == ([] if name == "head" else [name])


def test_the_zones_reach_the_central_optimum(cluster):
    assert_central_optimum(cluster.shell("head", f"secure.sh {ATC} --out first"))
    assert (
        finished(cluster.shell("z2", "test -s case/zones/z2/results/first/generation.csv"))[0] == 0
    )
    assert not (cluster.root / "first" / "generation.csv").exists()
    assert tieline.audit(cluster.root / "first").converged


WHEREABOUTS = """
import json, ray, tieline
from ray._private import state
ray.init(address="{head}:6379", log_to_driver=False)
before = set(state.actors())
result = tieline.atc("rts24", zones=6, method="newton", max_rounds=2)
ips = {{node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}}
actors = [actor for key, actor in state.actors().items() if key not in before]
print(json.dumps([result.rounds, [ips[actor["Address"]["NodeID"]] for actor in actors]]))
"""


def test_the_zones_of_an_unpartitioned_case_stay_on_the_drivers_node(cluster):
    script = shlex.quote(WHEREABOUTS.format(head=HEAD))
    code, output, errors = finished(cluster.shell("head", f"secure.sh python -c {script}"))
    assert code == 0, errors
    assert json.loads(output.splitlines()[-1]) == [2, [HEAD] * 7]


SESSION = """
import json, tieline
with tieline.session(address="{head}:6379"):
    import ray
    from ray._private import state
    before = set(state.actors())
    costs = [tieline.atc(case, method="newton").total_cost for case in ("case", "atc9", "case")]
    ips = {{node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}}
    actors = [actor for key, actor in state.actors().items() if key not in before]
print(json.dumps([costs, sorted(ips[actor["Address"]["NodeID"]] for actor in actors)]))
"""


def test_a_session_keeps_each_zones_actor_to_that_zone_and_its_node(cluster):
    script = shlex.quote(SESSION.format(head=HEAD))
    code, output, errors = finished(cluster.shell("head", f"secure.sh python -c {script}"))
    assert code == 0, errors
    costs, places = json.loads(output.splitlines()[-1])
    assert costs == pytest.approx([15063.8] * 3, rel=1e-4)
    assert places == [HEAD] * 4 + list(WORKERS.values())


@pytest.mark.parametrize("token", ["-u RAY_AUTH_TOKEN_PATH", "RAY_AUTH_TOKEN=wrong"])
def test_a_client_without_the_token_is_refused(cluster, token):
    code, _, errors = finished(
        cluster.shell("head", f"secure.sh env {token} HOME=/nonexistent {ATC}"), 60
    )
    assert code == 2, errors
    assert "token" in errors.lower()
    assert "Traceback" not in errors


def test_a_client_with_another_ray_is_told_both_versions(cluster):
    script = "import ray, tieline.cli; ray.__version__ = '9.9.9'; tieline.cli.main()"
    command = ATC.replace("tieline", f"python -c {shlex.quote(script)}")
    code, _, errors = finished(cluster.shell("head", f"secure.sh {command}"), 60)
    assert code == 2, errors
    assert "Version mismatch" in " ".join(errors.split())
    assert all(version in errors for version in ("9.9.9", metadata.version("ray")))


def test_a_worker_is_killed_and_comes_back_mid_run(cluster):
    slow = "--method exchange --rho 0.001 --out second"
    run, transcript = (
        cluster.shell("head", f"secure.sh {ATC} {slow}"),
        cluster.root / "second" / "transcript.bin",
    )
    wait_until(lambda: transcript.exists() and transcript.stat().st_size > 50_000)
    cluster.kill("z2")
    assert run.poll() is None
    cluster.start("z2")
    result = assert_central_optimum(run)
    undisturbed = tieline.atc(cluster.root / "case", method="exchange", rho=0.001, runtime="local")
    assert (result["rounds"], result["total_cost"]) == (undisturbed.rounds, undisturbed.total_cost)
    assert any("brought back" in notice for notice in result["notices"])
