"""All in one session, as starting Ray is the slow part."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import psutil
import pytest

import tieline
from helpers.sabotage import answer, solve
from tieline.runtimes import ray_runtime
from tieline.runtimes.sessions import shared_ray
from tieline.runtimes.status import announcing_to


@pytest.fixture(scope="module", autouse=True)
def session():
    before = set(psutil.Process().children(recursive=True))
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # As the command does.
    with tieline.session():
        assert signal.signal(signal.SIGTERM, usual) is signal.default_int_handler
        yield
        family = set(psutil.Process().children(recursive=True)) - before
        os.environ["SET_IN_A_SESSION"] = "stays"
    assert os.environ.pop("SET_IN_A_SESSION") == "stays"
    assert not [p for p in psutil.wait_procs(family, timeout=30)[1] if p.status() != "zombie"]


@pytest.fixture
def served(monkeypatch):
    """For each run on Ray, the process of each zone, and under None the coordinator's."""
    runs, start_agents = [], ray_runtime.RayRuntime._start_agents

    def watched(runtime):
        start_agents(runtime)
        actors = {None: runtime._coordinator, **runtime._agents}
        runs.append({name: ask(actor, lambda _: os.getpid()) for name, actor in actors.items()})

    monkeypatch.setattr(ray_runtime.RayRuntime, "_start_agents", watched)
    return runs


def ask(actor, question):
    return sys.modules["ray"].get(actor.__ray_call__.remote(question))


@cache
def expected(name):
    return answer(solve(name, runtime="local"))


@pytest.mark.slow
def test_other_cases_use_the_same_processes_and_get_their_own_answers(served):
    for name in ("newton", "cuts", "newton"):
        with tieline.session():
            assert answer(solve(name)) == expected(name)
    assert len(served) == 3  # The local runs took no actor.
    assert len({frozenset(run.values()) for run in served}) == 1
    assert len(set(served[0].values())) == 4


@pytest.mark.slow
def test_an_idle_actor_holds_nothing_and_has_imported_no_more_than_it_needs():
    solve("newton")
    with shared_ray(None) as shared:
        idle = [pair for pairs in shared.connect(0)._idle.values() for pair in pairs]
    assert len(idle) >= 4
    for actor, cleared in idle:
        sys.modules["ray"].get(cleared)
        assert not ask(actor, lambda instance: instance.loaded())
        modules = ask(actor, lambda _: set(sys.modules))
        assert not modules & {"pandas", "matplotlib", "pyarrow", "scipy.stats", "tieline.runs"}


@pytest.mark.slow
def test_a_zone_killed_between_calls_or_in_one_comes_back_as_the_present_zone(served):
    solve("cuts")
    os.kill(served[0][None], signal.SIGKILL)
    os.kill(list(served[0].values())[1], signal.SIGKILL)
    alive, shown = [True], []

    def kill(*_):
        if alive and alive.pop():
            os.kill(served[1]["z2"], signal.SIGKILL)

    with announcing_to(shown.append):
        assert answer(solve("newton", progress=kill)) == expected("newton")
    assert "Starting the operators: 2 of 3 ready" in shown
    assert "Restarting the agent of z2" in shown


def test_an_interrupted_call_and_a_failed_one_leave_the_session_usable(served, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tieline.atc("atc9", method="exchange", rho=1e-6, progress=interrupt)
    with pytest.raises(tieline.InputError):
        tieline.atc(tmp_path / "missing")
    assert answer(solve("newton")) == expected("newton")
    assert not set(served[0].values()) & set(served[1].values())


def test_calls_from_threads_do_not_mix():
    names = ("newton", "cuts")
    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(solve, names))
    assert [answer(result) for result in results] == [expected(name) for name in names]


@pytest.mark.slow
def test_where_labels_place_the_zones_a_process_serves_only_one(served, monkeypatch):
    # The node's instance label stands for a cluster's, under which a whole case stays on this node.
    monkeypatch.setattr(ray_runtime, "ROLE_LABEL", "ray.io/node-id")
    for name in ("newton", "cuts", "newton"):
        solve(name)
    assert served[0] == served[2]
    assert served[0].keys() != served[1].keys()
    places = {place for run in served for place in run.items()}
    assert len({pid for _, pid in places}) == len(places)


def test_the_callers_own_code_starts_afresh_in_each_call(tmp_path, monkeypatch):
    (tmp_path / "counting_market.py").write_text(COUNTING_MARKET)
    monkeypatch.syspath_prepend(tmp_path)
    from counting_market import Counting

    zone = tieline.couple("dmc3", method="central").zones.index[0][-1]
    for _ in range(2):
        assert tieline.couple("dmc3", markets={zone: Counting()}).converged
    assert (tmp_path / "counting_market.log").read_text() == "11"


COUNTING_MARKET = """
from tieline import Clearing

arrivals = []

class Counting:
    def __getstate__(self):
        return True

    def __setstate__(self, _):
        arrivals.append(1)
        with open(__file__[:-2] + "log", "a") as log:
            log.write(str(len(arrivals)))

    def export_range(self, period):
        return -1, 1

    def clear(self, period, export):
        return Clearing(welfare=-export, price_low=1, price_high=1, sold=1 + export, bought=1)
"""


def test_another_ray_is_refused():
    with (
        pytest.raises(tieline.InputError, match="is using an embedded Ray"),
        tieline.session(address="127.0.0.1:1"),
    ):
        pass


@pytest.mark.slow
def test_many_more_zones_than_before_get_no_warning(served, capfd):
    solve("newton")
    assert tieline.dispatch("rts24", zones=24, method="newton", max_rounds=1).rounds == 1
    assert len(set(served[1].values())) == 25
    assert set(served[0].values()) & set(served[1].values())
    logs = sys.modules["ray"]._private.worker._global_node.get_logs_dir_path()
    with open(os.path.join(logs, "raylet.out")) as log:
        assert "worker processes have been started" not in log.read()
    assert capfd.readouterr() == ("", "")
