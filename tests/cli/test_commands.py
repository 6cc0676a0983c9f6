import json
import os
import pty
import subprocess
import sys

import pytest
from typer.main import get_command

from helpers.commands import run_tieline, tieline_command
from helpers.matpower_files import branch, gen, write_case
from tieline.cli import app

LOCAL = ("--runtime", "local")
SHARED_KEYS = {"status", "method", "rounds", "seconds"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        ("dispatch atc6", "total_cost generation flows prices max_overload_mw imbalance_mw"),
        ("atc atc6", "total_cost atc zone_costs max_overload_mw"),
        ("sweep rho atc6 --values 0.01,0.1", "runs"),
        ("sweep atc atc6 --link z1:z2 --values 0:300:100", "points optima"),
        ("atc atc9 --atc z1:z2=243,z1:z3=64 --atc z2:z3=0 --method central", "optimal_cost"),
        ("couple dmc3", "welfare periods"),
        ("share overlapping15", "total_cost costs flows max_overload_mw"),
        (
            "auction auction7 --pairing hub:D --slices 2",
            "value allocations paid_prices line_prices",
        ),
    ],
)
def test_json_is_one_object_with_the_promised_keys_and_no_file_is_written(
    tmp_path, arguments, keys
):
    done = run_tieline(*arguments.split(), *LOCAL, "--json", cwd=tmp_path)
    assert done.returncode == 0
    assert json.loads(done.stdout).keys() >= SHARED_KEYS | set(keys.split())
    assert not list(tmp_path.iterdir())


def test_a_round_limit_exits_3_and_prints_no_cost():
    done = run_tieline("atc", "rts24", *LOCAL, "--max-rounds", 2)
    assert done.returncode == 3
    assert "no answer" in done.stdout
    assert "Total cost" not in done.stdout


def test_an_infeasible_case_exits_4(tmp_path):
    path = write_case(tmp_path, gen=[gen(1), gen(1)], branch=[branch(1, 2, rating=10)])
    done = run_tieline("dispatch", path, *LOCAL, "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (4, "infeasible")


@pytest.mark.slow
def test_bad_input_exits_2_with_the_file_the_row_and_the_cause(tmp_path):
    assert run_tieline("cases", "atc6", "--out", tmp_path / "mine").returncode == 0
    with (tmp_path / "mine" / "loads.csv").open("a") as file:
        file.write("extra,nowhere,5,1000\n")
    done = run_tieline("dispatch", tmp_path / "mine", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "loads.csv, row 6: bus 'nowhere' is not in the buses table" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_out_writes_tables_and_a_plot_and_never_overwrites(tmp_path):
    arguments = ("dispatch", "atc9", *LOCAL, "--out", tmp_path / "run")
    assert run_tieline(*arguments).returncode == 0
    written = {file.name: file.read_bytes() for file in (tmp_path / "run").iterdir()}
    assert written.keys() >= {"generation.csv", "history.csv", "convergence.svg", "report.html"}
    again = run_tieline(*arguments)
    assert (again.returncode, "already" in again.stderr) == (2, True)
    assert written == {file.name: file.read_bytes() for file in (tmp_path / "run").iterdir()}


@pytest.mark.slow
def test_a_terminal_shows_live_progress():
    reader, terminal = pty.openpty()
    command = tieline_command("atc", "rts24", *LOCAL, "--json")
    environment = os.environ | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment):
        os.close(terminal)
        try:
            while chunk := os.read(reader, 4096):
                shown += chunk
        except OSError:  # Linux's way to say that the other side has closed.
            pass
    assert b"primal residual" in shown


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *tieline_command("--help")[1:]]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"ray", "pyomo", "numpy", "pandas"}


def test_every_option_has_help_and_says_its_default():
    def commands(group):
        for command in group.commands.values():
            yield from commands(command) if hasattr(command, "commands") else [command]

    options = [p for c in commands(get_command(app)) for p in c.params if p.opts[0].startswith("-")]
    assert len(options) > 100
    for option in options:
        assert option.hidden or (option.help and (option.required or option.show_default)), option
