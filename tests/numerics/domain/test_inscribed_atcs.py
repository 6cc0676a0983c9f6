import numpy as np
import pytest

from helpers.random_domains import KINDS, random_domain, scale_of
from tieline_numerics.domain.inscribed_atcs import inscribed_atcs


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_atcs_fit_and_none_can_be_raised(kind, seed):
    ptdf, ram, areas = random_domain(kind, seed)
    links = np.argwhere(np.triu(areas == areas[:, None], 1))
    atcs = inscribed_atcs(ptdf, scale_of(seed) * ram, links) / scale_of(seed)
    assert (atcs >= 0).all()
    ptdf, ram, atcs = ptdf[np.isfinite(ram)], ram[np.isfinite(ram)], atcs.T.ravel()
    forward = ptdf[:, links[:, 0]] - ptdf[:, links[:, 1]]
    loads = np.maximum(np.c_[forward, -forward], 0)
    limited = (loads > 1e-10).any(axis=0)
    assert np.array_equal(np.isfinite(atcs), limited)
    left = ram - loads[:, limited] @ atcs[limited]
    assert left.min() > -1e-11
    assert (loads[left < 1e-10] > 1e-10).any(axis=0)[limited].all()


def test_a_margin_is_shared_equally_and_what_one_cannot_use_goes_to_the_other():
    ptdf, links = np.array([[0.5, 0.25, 0], [1, 0, 0]]), np.array([[0, 2], [1, 2]])
    for own_limit, expected in ((1000, [100, 200]), (20, [20, 360])):
        atcs = inscribed_atcs(ptdf, np.array([100.0, own_limit]), links)
        np.testing.assert_allclose(atcs, np.c_[expected, [np.inf, np.inf]], rtol=1e-13)


def test_no_rows_or_no_links():
    assert np.isinf(inscribed_atcs(np.empty((0, 2)), np.empty(0), np.array([[0, 1]]))).all()
    assert inscribed_atcs(np.eye(2), np.ones(2), np.empty((0, 2), np.int64)).shape == (0, 2)
