"""A new grid method needs one module and one registration, and then works everywhere."""

import json
import subprocess
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import get_args

import pytest

import tieline
from helpers.parties import SECONDS, MockCoordinator, Trial
from helpers.plain_admm import PLAIN_ADMM
from tieline import choices
from tieline_protocol.codec import Record
from tieline_protocol.messages import newton
from tieline_protocol.method_specs import METHOD_SPECS, MethodSpec, method_names, register

pytestmark = pytest.mark.usefixtures("no_report")
GAP = 1e-4


@pytest.fixture
def plain():
    register(PLAIN_ADMM)
    yield PLAIN_ADMM.name
    METHOD_SPECS.pop(PLAIN_ADMM.name, None)


def central_cost(command="dispatch", **options):
    result = getattr(tieline, command)("atc9", method="central", **options)
    return pytest.approx(result.total_cost, rel=GAP)


@pytest.mark.parametrize("command", ["dispatch", "atc"])
def test_a_new_method_finds_the_optimum_and_passes_its_audit(plain, command, tmp_path):
    result = getattr(tieline, command)("atc9", method=plain, runtime="local", out=tmp_path)
    assert (result.method, result.total_cost) == (plain, central_cost(command))
    audit = tieline.audit(tmp_path)
    assert (audit.status, audit.rounds) == ("converged", result.rounds)
    assert set(audit.disclosed.message) == {"Identity", "Equivalent", "Proposal", "Bound"}


def test_the_audit_holds_a_method_to_its_spec(plain, tmp_path):
    tieline.dispatch("atc9", method=plain, runtime="local", out=tmp_path)
    METHOD_SPECS[plain] = replace(PLAIN_ADMM, requests=("Open", "Propose"))
    assert "does not declare the request ReportBound" in tieline.audit(tmp_path).message
    del METHOD_SPECS[plain]
    with pytest.raises(tieline.InputError, match="method plain is not registered"):
        tieline.audit(tmp_path)


def test_a_method_is_refused_what_it_does_not_support(plain):
    with pytest.raises(tieline.InputError, match="admm, newton or central, not plain"):
        tieline.dispatch("atc9", method=plain, outages="all", runtime="local")


def test_operators_answer_a_new_method_and_count_its_rounds(plain, tmp_path):
    trial = Trial(tmp_path)
    run, operators = trial.listen("dispatch", method=plain), trial.operate_all(allow=plain)
    result = run.result(SECONDS)
    assert result.total_cost == central_cost()
    for operator in operators.values():
        assert operator.result(SECONDS).rounds_answered == result.rounds


def test_an_operator_goes_by_its_own_registry(plain, tmp_path):
    trial = Trial(tmp_path / "case")
    knowing = MockCoordinator(trial, tmp_path / "knowing", allow=plain)
    knowing.brief(method=plain)
    assert "no part of the method plain" in knowing.send(newton.ReportSparsity()).reason
    knowing.request_filter.close()
    del METHOD_SPECS[plain]
    unknowing = MockCoordinator(trial, tmp_path / "unknowing", allow=None)
    assert "dispatch has no method plain" in unknowing.brief(method=plain).reason


def test_no_message_can_name_code_for_an_operator_to_import():
    def records_in(hint):
        if is_dataclass(hint):
            yield hint
            for field in fields(hint):
                yield from records_in(field.type)
        for argument in get_args(hint):
            yield from records_in(argument)

    for kind in Record.kinds.values():
        if kind.__module__.startswith("tieline_protocol.messages"):
            assert not any(issubclass(MethodSpec, inner) for inner in records_in(kind))


def run_with_plain_admm(*arguments):
    """Run the command line from a script that registers the method."""
    script = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r})\n"
        "from helpers.plain_admm import PLAIN_ADMM\n"
        "from tieline_protocol.method_specs import register\n"
        "register(PLAIN_ADMM)\n"
        "from tieline.cli import main\n"
        "main()"
    )
    command = [sys.executable, "-c", script, *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_new_method_runs_on_the_command_line_with_its_coordinator_on_ray(tmp_path):
    result = run_with_plain_admm("dispatch", "atc9", "--method", "plain", "--out", tmp_path)
    assert (result["method"], result["total_cost"]) == ("plain", central_cost())
    assert run_with_plain_admm("audit", tmp_path)["rounds"] == result["rounds"]


@pytest.mark.slow
def test_an_operator_on_ray_knows_a_new_method(plain, tmp_path):
    trial = Trial(tmp_path)
    run = trial.listen("dispatch", method=plain)
    operators = [trial.operate("z1", runtime="ray"), *trial.operate_all(but=["z1"]).values()]
    assert all(party.result(SECONDS).converged for party in (run, *operators))


def test_a_name_cannot_be_taken_twice():
    register(METHOD_SPECS["admm"])
    with pytest.raises(tieline.InputError, match="already called admm"):
        register(replace(PLAIN_ADMM, name="admm"))


@pytest.mark.parametrize("spec", METHOD_SPECS.values(), ids=METHOD_SPECS)
def test_every_name_in_a_spec_resolves(spec):
    assert set(spec.steering_types) <= set(spec.request_types)
    if spec.has_agents and "grid" in spec.problems:
        assert spec.load_coordinator().budget.rounds


def test_the_type_hints_of_the_studies_list_the_built_in_methods():
    assert get_args(choices.GridMethod) == method_names("grid")
    assert get_args(choices.SecureMethod) == method_names("grid", outages=True)
    assert get_args(choices.CapacityMethod) == method_names("capacity")
    assert get_args(choices.CouplingMethod) == method_names("coupling")
    assert get_args(choices.SharingMethod) == method_names("sharing")
