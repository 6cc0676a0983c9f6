import os
import pty
import subprocess
import sys

# As a solver may, the read holds Python's lock until it returns.
BUSY = """
import ctypes
from tieline.cli.console import live_progress
from tieline.runtimes.status import announce

with live_progress():
    announce("Solving centrally")
    ctypes.PyDLL(None).read(0, ctypes.create_string_buffer(1), 1)
"""


def test_the_clock_runs_while_a_solver_holds_the_interpreter():
    reader, terminal = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", BUSY],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ) as command:
        os.close(terminal)
        shown = b""
        while shown.count(b" Solving centrally") == shown.count(b"0:00 Solving centrally"):
            shown += os.read(reader, 4096)
        assert command.communicate(b"!")[0] == b""
    os.close(reader)
    assert command.returncode == 0
