import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.matpower_files import branch, bus, gen, write_case
from tieline.inputs import load
from tieline_protocol.errors import InputError


def demand(folder, code):
    """The load at bus 2, which is 100 before the code."""
    return load(write_case(folder, extra=code)).grid.loads.demand[-1]


def test_a_load_in_kilowatts_is_converted():
    path = FAULTS / "matpower_statement" / "t.m"
    assert tieline.dispatch(path, method="central").total_cost == pytest.approx(1000)


def test_ohms_are_converted_by_the_names_of_the_columns(tmp_path):
    code = """
        [~, ~, ~, ~, ~, ~, P, Q, ~, ~, ~, ~, ~, ...
            KV] = idx_bus;
        [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
        ohms = (mpc.bus(1, KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, [P, Q]) = mpc.bus(:, [P, Q]) / 1e3;
    """
    grid = load(write_case(tmp_path, branch=[branch(1, 2, 52.9)], extra=code)).grid
    assert (grid.lines.reactance[0], grid.loads.demand[0]) == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("2 + 3 * 4", 14),
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2^-1", 0.5),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("1d2 .* 2", 200),
        ("10 * sin(acos(0.8))", 6),
        ("mpc.bus(end, 10) / sqrt(4)", 115),
    ],
)
def test_expressions_have_the_value_that_matlab_gives_them(tmp_path, expression, value):
    assert demand(tmp_path, f"mpc.bus(2, 3) = {expression};") == pytest.approx(value)


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("v = [1 -2]; mpc.bus(2, 3) = v(2);", -2),
        ("v = [1 - 2]; mpc.bus(2, 3) = v(1);", -1),
        ("define_constants; mpc.bus(mpc.bus(:, BUS_AREA) == 2, PD) = 7;", 7),
        ("copy = mpc.bus; copy(2, 3) = 1;", 100),
        ("on = 0; if on\n k = find(x); mpc.bus(k, 3) = 1;\nend", 100),
        ("if 0\n if 1, mpc.bus(2, 3) = 1; end\nelseif 1\n mpc.bus(2, 3) = 2;\nelse\n x\nend", 2),
        ("if 1, mpc.bus(2, 3) = 5; else, mpc.bus(2, 3) = 6; end", 5),
        ("unused = somefunction(3);", 100),
    ],
)
def test_statements(tmp_path, code, value):
    assert demand(tmp_path, code) == value


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("k = 2; k = rand(1); mpc.bus(:, 3) = k;", "the value of 'k' is not known"),
        ("mpc.bus(3, 3) = 1;", "from 1 to 2"),
        ("mpc.bus(2, :) = [];", "differ in size"),
        ("mpc.bus(2, 3) = sqrt(-1);", "not a real number"),
        ("mpc.bus = mpc.bus * mpc.bus;", "between matrices"),
        ("mpc.bus(2, 3) = system('ls');", "'system' is not"),
        ("mpc.bus(2, 3) = 1:1e12;", "more arithmetic than is allowed"),
        ("if 1\nx = 1;", "this if has no end"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_the_reason(tmp_path, code, reason):
    with pytest.raises(InputError, match=reason):
        demand(tmp_path, code)


def test_a_unit_without_a_least_output_takes_all_that_can_reach_it(tmp_path):
    parts = {"bus": [bus(1), bus(2)], "gen": [gen(1), gen(2, "Inf", minimum="-Inf")]}
    path = write_case(tmp_path, branch=[branch(1, 2, rating=70)], **parts)
    assert tieline.dispatch(path, method="central").total_cost == pytest.approx(70 * (10 - 30))
    with pytest.raises(InputError, match="nothing limits what can reach this bus"):
        load(write_case(tmp_path, **parts))
