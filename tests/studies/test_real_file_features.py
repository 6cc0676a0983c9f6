import pytest

import tieline
from helpers.matpower_files import write_case
from helpers.odd_grids import ODD_GRIDS
from helpers.tolerances import COST, MW


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "admm", "newton"])
@pytest.mark.parametrize("feature", ODD_GRIDS)
def test_known_answer(tmp_path, feature, method):
    parts, cost, flows = ODD_GRIDS[feature]
    result = tieline.dispatch(write_case(tmp_path, **parts), method=method, runtime="local")
    assert result.status == "converged"
    assert result.total_cost == pytest.approx(cost, rel=COST[method])
    reported = result.to_dict()["flows"]
    assert {line: reported[line] for line in flows} == pytest.approx(flows, abs=MW[method])
