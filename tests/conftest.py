import json
import sys
import tempfile

import pytest

from helpers.case_files import FAULTS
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
