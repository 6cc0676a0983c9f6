import subprocess
import sys

import psutil
import pytest

import tieline
from tieline.runtimes.fork_server import ForkServer
from tieline.runtimes.ray_start import socket_folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "unneeded"),
    [
        ("tieline.runtimes.ray_actors", {"pyomo", "piqp"}),
        ("tieline.studies.atc", {"ray", "scipy.stats"}),
        ("tieline.studies.couple", {"ray", "pyomo", "piqp"}),
    ],
)
def test_nothing_is_imported_ahead_of_need(module, unneeded):
    script = f"import sys, {module}; print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not imported & {"scipy.optimize", "pandas", "highspy", "matplotlib", *unneeded}


def test_bad_input_starts_no_ray_and_leaves_no_process(monkeypatch, tmp_path):
    monkeypatch.setattr("tieline.runtimes.sessions.connected", None)
    before = set(psutil.Process().children())
    with pytest.raises(tieline.InputError):
        tieline.atc(tmp_path / "missing")
    assert not set(psutil.Process().children()) - before


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize(("module", "preloaded"), [("wave", "True"), ("no_such_module", "False")])
def test_a_worker_is_forked_or_else_started_in_the_usual_way(module, preloaded, tmp_path):
    script = tmp_path / "worker.py"
    script.write_text("import sys; print('wave' in sys.modules, file=open(sys.argv[1], 'w'))")
    subprocess.run(["mkfifo", tmp_path / "answer"], check=True)
    with socket_folder() as folder:
        server = ForkServer(folder, {})
        server.preload([module])
        with subprocess.Popen([sys.executable, *server.launcher, script, tmp_path / "answer"]):
            answer = (tmp_path / "answer").read_text().strip()
        server.close()
    assert answer == preloaded
