import os

import tieline


def test_actors_give_the_same_iterates_as_one_process_and_leave_the_environment_alone():
    before = dict(os.environ)
    on_ray = tieline.atc("atc9")
    changed = {key for key in {*before, *os.environ} if before.get(key) != os.environ.get(key)}
    local = tieline.atc("atc9", runtime="local")
    assert on_ray.converged
    assert on_ray.history.equals(local.history)
    assert on_ray.total_cost == local.total_cost
    assert on_ray.bytes_exchanged == local.bytes_exchanged
    assert not changed
