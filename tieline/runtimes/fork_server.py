"""A process that has imported what a worker needs, and forks each of Ray's workers from itself.

Importing Ray, SciPy and Pyomo is nearly all that an actor's start costs. Here it is done once, and
while the driver reads the case. The server only ever holds code: data goes to the actors.
"""

import ctypes
import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

_PR_SET_PDEATHSIG = 1
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class ForkServer:
    """The driver's handle on the server. `folder` must be closed to other users."""

    def __init__(self, folder: str, settings: Mapping[str, str]) -> None:
        path = os.path.join(folder, "forks")
        self.launcher = [str(Path(__file__).with_name("fork_request.py")), path]
        """Command prefix that makes the server run a worker's script with its arguments."""
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(path)
            listener.listen(socket.SOMAXCONN)
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, str(listener.fileno())],
                env={**os.environ, **settings, **_ONE_THREAD},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C is for the driver, which ends things in order.
            )

    def preload(self, modules: Iterable[str]) -> None:
        """Make the server import these modules before its next fork, without waiting for that.

        Later workers also get the current working folder and `sys.path`.
        """
        assert self._process.stdin is not None
        command = [os.getcwd(), [os.path.abspath(entry) for entry in sys.path], list(modules)]
        with suppress(BrokenPipeError):  # Without the server, workers start in Ray's own way.
            self._process.stdin.write(json.dumps(command).encode() + b"\n")

    def close(self) -> None:
        """Kill the server, and with it the workers that it has forked."""
        with self._process:
            self._process.kill()


def _serve(listener: socket.socket) -> tuple[list[str], dict[str, str]]:
    """Serve requests. Return only in a forked child, with its arguments and environment."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # So that a dead worker leaves no zombie.
    server = os.getpid()
    prctl = ctypes.CDLL(None).prctl
    with listener, open(0, "rb", buffering=0, closefd=False) as commands:
        while True:
            if 0 in select.select([0, listener.fileno()], [], [])[0]:
                _preload(commands.readline())
                continue
            with listener.accept()[0] as connection, connection.makefile("rb") as request:
                line = request.readline()
                if len(os.listdir("/proc/self/task")) > 1:
                    sys.exit()  # A library has started a thread, whose locks a fork would inherit.
                if not line or os.fork():
                    continue
                prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                if os.getppid() != server:
                    sys.exit()
                connection.sendall(b"!")
                arguments, environment = json.loads(line)
                return arguments, environment


def _preload(command: bytes) -> None:
    if not command:  # The driver is gone.
        os._exit(0)
    folder, sys.path[:], modules = json.loads(command)
    os.chdir(folder)
    gc.disable()
    for module in modules:
        import_module(module)
    gc.freeze()  # A collection in a fork would otherwise copy every page that they share.
    gc.enable()


def _become_worker(arguments: list[str], environment: dict[str, str]) -> NoReturn:
    from tieline.runtimes.ray_internals import reload_settings, without_add_ons

    os.setpgid(0, 0)  # Ray may end a worker's whole group.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.environ.clear()
    os.environ.update(environment)
    reload_settings()
    sys.argv = arguments
    with without_add_ons():
        runpy.run_path(arguments[0], run_name="__main__")
    sys.exit()


if __name__ == "__main__":
    _become_worker(*_serve(socket.socket(fileno=int(sys.argv[1]))))
