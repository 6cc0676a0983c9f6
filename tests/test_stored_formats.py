import shutil
from pathlib import Path

import pytest

import tieline


@pytest.mark.usefixtures("no_report")
def test_a_version_1_partition_run_checkpoint_and_transcript_still_open(tmp_path):
    stored = Path(shutil.copytree(Path(__file__).parent / "cases" / "format1", tmp_path / "stored"))
    audit = tieline.audit(stored / "run")
    assert (audit.findings, audit.rounds) == ((), 5)
    result = tieline.atc(stored / "case", runtime="local", out=stored / "run", resume=True)
    assert result.total_cost == pytest.approx(9612.8, rel=1e-4)
