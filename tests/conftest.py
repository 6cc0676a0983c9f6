import tempfile

import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the runs of tests that never look at it."""
    monkeypatch.setattr("tieline.reports.page.write_report", lambda *_: None)


@pytest.fixture
def own_logs(monkeypatch, tmp_path):
    """The folder in which agents keep the details of their errors."""
    (folder := tmp_path / "logs").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder
