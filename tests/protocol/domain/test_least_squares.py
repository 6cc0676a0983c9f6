import numpy as np
import pytest
from scipy import optimize

from tieline_protocol.domain import least_squares


def gives_up(matrix, target, maxiter):
    raise RuntimeError("Maximum number of iterations reached.")


def stops_short(matrix, target, maxiter):
    return np.zeros(matrix.shape[1]), 0.0


@pytest.mark.parametrize("nnls", [optimize.nnls, gives_up, stops_short])
def test_the_mix_is_the_nearest_even_if_nnls_fails(nnls, monkeypatch):
    monkeypatch.setattr(optimize, "nnls", nnls)
    rng = np.random.default_rng(0)
    columns = np.c_[rng.normal(size=(300, 5)), np.ones(300)] / 2
    target = np.r_[rng.normal(size=5), 0.0]
    used, residual = least_squares.nearest_mix(columns, target)
    weights = np.linalg.lstsq(columns[used].T, target)[0]
    assert weights.min() > 0
    np.testing.assert_allclose(residual, target - weights @ columns[used], atol=1e-12)
    assert (columns @ residual).max() < 1e-12
    assert not least_squares.nearest_mix(columns, columns[:9].sum(axis=0))[1].any()
