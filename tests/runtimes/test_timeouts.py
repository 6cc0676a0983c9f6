import pytest

from tieline.runtimes.timeouts import Timeouts


def tries(timeouts):
    waits = []
    for _ in range(4):
        waits.append(timeouts.seconds("a"))
        timeouts.hung("a", b"solve")
        timeouts.answered("a", b"hello", 0.0)
    return waits


@pytest.mark.parametrize(
    ("timeout", "waits"),
    [(None, [30, 120, 480, 1920]), (8, [8, 16, 32, 64]), (0.03, [0.03, 0.3, 3, 30])],
)
def test_each_try_of_one_agent_gets_longer(timeout, waits):
    timeouts = Timeouts(timeout)
    assert tries(timeouts) == pytest.approx(waits)
    assert timeouts.seconds("b") == waits[0]
    assert timeouts.start_up == 180


@pytest.mark.parametrize(
    ("timeout", "taken", "next_wait"), [(8, 5, 8), (8, 50, 100), (None, 50, 1000)]
)
def test_a_hang_is_forgotten_and_a_slow_solve_is_not(timeout, taken, next_wait):
    timeouts = Timeouts(timeout)
    tries(timeouts)
    timeouts.answered("a", b"solve", taken)
    assert timeouts.seconds("a") == next_wait
