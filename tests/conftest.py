import json
import re
import shutil
import subprocess
import sys
import tempfile

import pytest

from helpers.case_files import FAULTS
from helpers.namespaces import LOOPBACK
from tieline.cli import main


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the runs of tests that never look at it."""
    monkeypatch.setattr("tieline.output.reports.page.write_report", lambda *_: None)


@pytest.fixture
def own_logs(monkeypatch, tmp_path):
    """The folder in which agents keep the details of their errors."""
    (folder := tmp_path / "logs").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs a command line in cases/faults. Returns the exit code, JSON and standard error."""

    def run(line):
        name, case, *options = line.split()
        has_agents = name not in ("split", "auction", "cases", "partition")
        local = ["--runtime", "local"] if has_agents else []
        monkeypatch.chdir(FAULTS)
        monkeypatch.setattr(sys, "argv", ["tieline", name, case, *options, *local, "--json"])
        code = 0
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
        out, err = capsys.readouterr()
        return code, json.loads(out or "{}"), " ".join(err.split())

    return run


@pytest.fixture
def answer(command):
    """Runs a command line that must converge, and returns its JSON."""

    def run(line):
        code, result, err = command(line)
        assert (code, result.get("status")) == (0, "converged"), err
        return result

    return run


@pytest.fixture
def assert_stays_on_loopback(tmp_path):
    """Runs a command under strace, which sees even failed attempts to reach or bind an address."""
    calls, log = "trace=connect,bind,sendto,sendmsg,sendmmsg", tmp_path / "calls"
    trace = ["strace", "-f", "-qq", "--seccomp-bpf", "-e", calls, "-o", log]
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    if subprocess.run([*trace, "true"], capture_output=True).returncode:
        pytest.skip("strace may not trace here")

    def run(command):
        done = subprocess.run([*trace, *command], capture_output=True, timeout=300)
        assert (done.returncode, done.stderr) == (0, b"")
        addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', log.read_text()))
        assert addresses
        assert addresses <= LOOPBACK

    return run
