import numpy as np
import pytest
from scipy import sparse

from tieline_agents.zone.newton.bordered import Bordered
from tieline_agents.zone.newton.merged import Merged

# Three variables in the first row, two in the second, one in both and one in neither.
EQUATIONS = np.array([[1.0, -1, 0.5, 0, 0, 1, 0], [0, 0, 0, 2, 1, -1, 0]])
EDGE = np.r_[np.zeros(7), 1.0, -2.0][:, np.newaxis]


@pytest.mark.parametrize("linked", [[], [0], [0, 1, 2, 4], [1, 2, 5]])
def test_merging_changes_neither_solutions_nor_complements(linked):
    random = np.random.default_rng(0)
    diagonals = 10 ** random.uniform(-2, 2, (3, 9)) * np.repeat([1, -1e-3], [7, 2])
    rhs, pairs = random.normal(size=(3, 9)), np.empty((2, 0), np.int64)
    matrices = sparse.csr_array(EQUATIONS), sparse.csr_array(EDGE)
    merged = Merged(*matrices, pairs, np.array(linked, np.int64), Bordered)
    complements, solutions = merged.factor(diagonals), merged.solve(rhs)

    border = np.c_[EDGE, np.eye(9)[:, linked]]
    for period, diagonal in enumerate(diagonals):
        system = np.diag(diagonal)
        system[7:, :7], system[:7, 7:] = EQUATIONS, EQUATIONS.T
        inverse = np.linalg.inv(system)
        assert solutions[period] == pytest.approx(inverse @ rhs[period])
        assert complements[period] == pytest.approx(-border.T @ inverse @ border)
