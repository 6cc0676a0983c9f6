import pytest

from tieline.runtimes.patience import Patience


def tries(patience):
    waits = []
    for _ in range(4):
        waits.append(patience.seconds("a"))
        patience.hung("a", b"solve")
        patience.answered("a", b"hello", 0.0)
    return waits


@pytest.mark.parametrize(
    ("timeout", "waits"),
    [(None, [30, 120, 480, 1920]), (8, [8, 16, 32, 64]), (0.03, [0.03, 0.3, 3, 30])],
)
def test_each_try_of_one_agent_gets_longer(timeout, waits):
    patience = Patience(timeout)
    assert tries(patience) == pytest.approx(waits)
    assert patience.seconds("b") == waits[0]
    assert patience.start_up == 180


@pytest.mark.parametrize(("timeout", "taken", "then"), [(8, 5, 8), (8, 50, 100), (None, 50, 1000)])
def test_a_hang_is_forgotten_and_a_slow_solve_is_not(timeout, taken, then):
    patience = Patience(timeout)
    tries(patience)
    patience.answered("a", b"solve", taken)
    assert patience.seconds("a") == then
