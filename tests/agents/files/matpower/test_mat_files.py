import pytest

import tieline
from helpers.case_files import CASES


def test_a_pandapower_export(tmp_path):
    path = CASES / "pandapower.mat"
    assert tieline.dispatch(path, zones=2, runtime="local").total_cost == pytest.approx(
        2149.9106, rel=1e-4
    )
    (tmp_path / "torn.mat").write_bytes(path.read_bytes()[:900])
    with pytest.raises(tieline.InputError, match="no MATPOWER case"):
        tieline.load(tmp_path / "torn.mat")
