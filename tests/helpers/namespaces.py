"""Machines made of Linux namespaces, with no route out. Making them needs root."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COORDINATOR = "coordinator"
PORT = 7400
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
_ISOLATED = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def obstacle(*tools):
    """Why no machines can be made here, or `tools` not be run. Empty if they can."""
    if missing := [one for one in ("ip", "unshare", "nsenter", *tools) if not shutil.which(one)]:
        return f"needs {', '.join(missing)}"
    links = "ip link add hub type bridge; ip link add near type veth peer name far"
    if subprocess.run([*_ISOLATED, "--net", "sh", "-ec", links], capture_output=True).returncode:
        return "needs the right to create network namespaces: run it as root on Linux"
    return ""


class Network:
    """A network namespace that forwards nothing. It ends with this process at the latest."""

    def __init__(self):
        script = "ip link set lo up; echo 0 > /proc/sys/net/ipv4/ip_forward; echo; exec cat"
        self._holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-ec", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._holder.stdout.readline()
        self.pid = self._holder.pid

    def command(self, *words):
        return ["nsenter", "-t", str(self.pid), "-n", *map(str, words)]

    def run(self, script):
        command = self.command("sh", "-ec", script)
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def close(self):
        self._holder.kill()
        self._holder.communicate()


class Machine(subprocess.Popen):
    """A bash script on a network, with mounts and processes of its own."""

    def __init__(self, network, script, **options):
        super().__init__(network.command(*_ISOLATED, "bash", "-ec", script), **options)

    def command(self, *words):
        """What runs these words beside the script."""
        (first,) = self._first_process()
        return ["nsenter", "-t", first, "-n", "-m", "-p", *words]

    def kill(self):
        """SIGKILL for all its processes. They are gone when this returns."""
        while self.poll() is None:
            self.send_kill()
            with suppress(subprocess.TimeoutExpired):
                self.wait(0.1)

    def send_kill(self):
        """The same, without waiting. It misses a machine that is only starting."""
        with suppress(OSError):
            for first in self._first_process() if self.poll() is None else ():
                os.kill(int(first), signal.SIGKILL)

    def _first_process(self):
        return Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()


class Star:
    """A coordinator, and operators who each have a link and a subnet to it and to nothing else.

    A party's disk is `root/PARTY`, which it sees as `root`. It starts with that party's share of
    `case`, a folder partitioned with keys: the coordinator's as `case`, an operator's as `zone`.
    """

    def __init__(self, root, case):
        self.root, self.machines = root, {}
        self.zones = sorted(home.name for home in (case / "zones").iterdir())
        for name in ("public", "coordinator"):
            shutil.copytree(case / name, root / COORDINATOR / "case" / name)
        for zone in self.zones:
            shutil.copytree(case / "zones" / zone, root / zone / "zone")
        self.networks = {party: Network() for party in (COORDINATOR, *self.zones)}

    def ends(self, zone):
        """The addresses on a zone's link: the coordinator's, and the operator's."""
        subnet = f"10.214.{self.zones.index(zone)}"
        return f"{subnet}.1", f"{subnet}.2"

    def address(self, zone):
        return f"{self.ends(zone)[0]}:{PORT}"

    def devices(self, zone):
        """The names of a link's ends, in the same order."""
        number = self.zones.index(zone)
        return f"near{number}", f"far{number}"

    def lay_veth(self, zone):
        near, far = self.devices(zone)
        self.networks[COORDINATOR].run(f"ip link add {near} type veth peer name {far}")
        self.plug_in(zone)

    def plug_in(self, zone):
        """Both of the link's devices must be on the coordinator's network."""
        self.networks[COORDINATOR].run(
            f"ip link set {self.devices(zone)[1]} netns {self.networks[zone].pid}"
        )
        for party, device, ip in zip(
            (COORDINATOR, zone), self.devices(zone), self.ends(zone), strict=True
        ):
            self.networks[party].run(f"ip addr add {ip}/30 dev {device}; ip link set {device} up")

    def set_link(self, zone, state):
        self.networks[COORDINATOR].run(f"ip link set {self.devices(zone)[0]} {state}")

    def coordinate(self, command, *options):
        listen = ("--listen", f"0.0.0.0:{PORT}")
        self.start(COORDINATOR, "-m", "tieline", command, "case", *listen, "--json", *options)

    def operate(self, zone, *options):
        dial = ("--coordinator", self.address(zone))
        self.start(zone, "-m", "tieline", "operate", "zone", *dial, "--json", *options)

    def start(self, party, *arguments):
        """Python, on that party's machine."""
        root, python = shlex.quote(str(self.root)), shlex.join([sys.executable, *arguments])
        script = (
            f"mount -t tmpfs none /dev/shm; mount --bind {root}/{shlex.quote(party)} {root}; "
            f"cd {root}; {python}; exit"  # Bash stays, since a first process is deaf to signals.
        )
        with (
            (self.root / f"{party}.out").open("w") as output,
            (self.root / f"{party}.log").open("w") as log,
        ):
            self.machines[party] = Machine(
                self.networks[party],
                script,
                env=os.environ | {"TMPDIR": "/dev/shm"},  # So a killed Ray leaves no files.
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
            )

    def output(self, party):
        return (self.root / f"{party}.out").read_text()

    def log(self, party):
        return (self.root / f"{party}.log").read_text()

    def close(self):
        for machine in self.machines.values():  # Or each would end at the pace that the rest allow.
            machine.send_kill()
        for machine in self.machines.values():
            machine.kill()
            machine.stdin.close()
        for network in self.networks.values():
            network.close()
