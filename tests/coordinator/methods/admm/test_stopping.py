import tieline
from helpers.random_grids import random_case


def test_admm_at_its_limit_suggests_newton_and_says_what_it_discloses():
    message = tieline.dispatch(random_case(0), runtime="local", max_rounds=2).message
    assert "newton" in message
    assert "sensitivity of its border prices" in message
