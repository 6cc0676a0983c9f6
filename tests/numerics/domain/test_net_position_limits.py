import numpy as np
import pytest

from helpers.random_domains import KINDS, greatest, random_domain, scale_of
from tieline_numerics.domain.domain_lp import net_position_limits


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_limits_are_those_of_plain_lps(kind, seed):
    ptdf, ram, areas = random_domain(kind, seed)
    expected = [
        [sign * greatest(sign * axis, ptdf, ram, areas) for sign in (-1, 1)]
        for axis in np.eye(len(areas))
    ]
    limits = net_position_limits(ptdf, scale_of(seed) * ram, areas)
    np.testing.assert_allclose(limits / scale_of(seed), expected, rtol=0, atol=1e-9)


def test_without_rows_only_a_lone_zone_is_limited():
    limits = net_position_limits(np.empty((0, 3)), np.empty(0), np.array([0, 1, 0]))
    assert limits.tolist() == [[-np.inf, np.inf], [0, 0], [-np.inf, np.inf]]
