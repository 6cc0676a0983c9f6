from math import inf, pi

import numpy as np
import pytest

from helpers.matpower_files import (
    branch,
    bus,
    case_text,
    dcline,
    gen,
    linear,
    piecewise,
    polynomial,
    write_case,
)
from helpers.table_files import contents
from tieline.inputs import load
from tieline_protocol.errors import InputError


@pytest.fixture
def read(tmp_path):
    return lambda **parts: contents(load(write_case(tmp_path, **parts)).grid)


def test_ids_survive_gaps_and_rows_out_of_service(read):
    grid = read(
        bus=[bus(70, 5, kind=4), bus(30), bus(10, 100)],
        gen=[gen(70), gen(10, status=0), gen(30)],
        gencost=[linear(1), polynomial(1, 1, 1, 1), linear(3)],
        branch=[branch(70, 10), branch(10, 30, status=0), branch(10, 30), branch(10, 30)],
    )
    assert grid["buses"]["ids"] == ["30", "10"]
    assert [grid["lines"][key] for key in ("ids", "from_bus")] == [["3", "4"], [1, 1]]
    assert [grid["generators"][key] for key in ("ids", "bus", "cost")] == [["3"], [0], [3]]
    assert grid["loads"] == {"ids": ["10"], "bus": [1], "demand": [100], "voll": [inf]}


def test_branches_follow_the_dc_convention(read):
    rows = [branch(1, 2, 0.5), branch(1, 2, -0.5, tap=1.5, rating=40), branch(1, 2, 0, shift=-90)]
    lines = read(base_mva=50, branch=rows)["lines"]
    assert lines["reactance"] == [1, -1.5, 0]
    assert lines["capacity"] == [inf, 40, inf]
    assert lines["shift"] == [0, 0, -pi / 2]


def test_rate_c_holds_after_an_outage_and_pg_is_no_set_point(read):
    rows = [[*branch(1, 2)[:7], rate_c, *branch(1, 2)[8:]] for rate_c in (120, 0, -1)]
    grid = read(branch=rows, gen=[[1, 70, *gen(1)[2:]], gen(2)])
    assert grid["lines"]["emergency_capacity"] == [120, None, None]
    assert grid["generators"]["output"] == [None, None]


def test_shunts_and_negative_loads(read):
    assert read(bus=[bus(1, -20), bus(2, 100, shunt=3)])["loads"]["demand"] == [-20, 103]


def test_output_limits(read):
    generators = read(gen=[gen(1, inf, minimum=20), gen(2, 0, minimum=-50)])["generators"]
    assert (generators["minimum"], generators["capacity"]) == ([20, -50], [inf, 0])


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (polynomial(0.5, 10, 7), [0.5, 10, 7]),
        (polynomial(0, 0.5, 10, 7), [0.5, 10, 7]),
        (polynomial(10, 7), [0, 10, 7]),
        (polynomial(7), [0, 0, 7]),
        (piecewise((5, 7), (5, 7)), [0, 0, 7]),
    ],
)
def test_padded_polynomials_with_reactive_rows_after_them(read, row, expected):
    grid = read(gencost=[row, polynomial(0, 0, 0, 0, 1), polynomial(9, 9, 9, 9), linear(9)])
    costs = [grid["generators"][key][0] for key in ("cost_quadratic", "cost", "cost_constant")]
    assert costs == expected
    assert grid["cost_points"]["mw"] == []


@pytest.mark.parametrize("padding", [[], [(30, 299.99)], [(0, 0), (0, 0)]])
def test_piecewise_costs_padded_and_dented_by_rounding(read, padding):
    curve = piecewise((0, 0), (10, 100), (30, 299.99), *padding)
    grid = read(gen=[gen(1, status=0), gen(2)], gencost=[polynomial(*[0] * 12), curve])
    assert grid["cost_points"] == {
        "generator": [0] * 3,
        "mw": [0, 10, 30],
        "cost": [0, 100, 299.99],
    }


def test_dc_lines(read):
    rows = [dcline(1, 2, 0, 9, status=0), dcline(2, 1, -10, 50, loss_fixed=1, loss_rate=0.02)]
    assert read(dcline=rows, dclinecost=[linear(1), piecewise((0, 0), (10, 40))])["dc_lines"] == {
        "ids": ["dc2"],
        "from_bus": [1],
        "to_bus": [0],
        "minimum": [(-10 + 1) / 0.98],
        "capacity": [50],
        "loss_fixed": [1],
        "loss_rate": [0.02],
        "cost": [4],
        "linear_losses": [True],
        "flow": [0],
        "ramp_up": [np.inf],
        "ramp_down": [np.inf],
        "initial_flow": [None],
    }


SPELLINGS = {
    "comments": lambda text: text.replace(";\n", "; % it's ]; mpc.bus = [\n"),
    "block comment": lambda text: text + "%{\nmpc.baseMVA = 1;\n%}\n",
    "cell array": lambda text: text + "mpc.bus_name = {\n'50% ]';\n'O''Hare {'; \"it's\"\n}';",
    "commas": lambda text: text.replace("\t", ", "),
    "no semicolons": lambda text: text.replace(";", ""),
    "one line": lambda text: text.replace(";\n", "; ").replace("[\n", "["),
    "continuations": lambda text: text.replace("\t", " ... more\n").replace("= [", "= ...\n["),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "fortran exponent": lambda text: text.replace("500", "5D+2"),
    "another variable": lambda text: text.replace("mpc", "grid"),
    "script": lambda text: text.partition("\n")[2],
    "version 1": lambda text: text.replace("mpc =", "[baseMVA, bus] =").replace("mpc.", ""),
    "unrelated code": lambda text: text + "define_constants;\nkv = mpc.bus(1, 10);\nend",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_matlab_spellings(tmp_path, read, spelling):
    (tmp_path / "other.M").write_bytes(SPELLINGS[spelling](case_text()).encode())
    assert contents(load(tmp_path / "other.M").grid) == read()


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.baseMVA *= 2;",
        "mpc.gen = [1 2 3]';",
        "if exist('x'), mpc.baseMVA = 1; end",
        "for k = 1:2",
        "[mpc.bus, x] = deal(1, 2);",
        "eval('mpc.baseMVA = 1');",
    ],
)
def test_code_that_could_change_the_case_is_refused(read, code):
    with pytest.raises(InputError, match=r"tiny\.m, line 19: cannot follow"):
        read(extra=code)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"bus": [bus(1), bus(2), bus(1)]}, "line 7 (mpc.bus row 3): BUS_I 1 is used by an"),
        ({"bus": [bus(1), bus(2, "NaN")]}, "line 6 (mpc.bus row 2): PD nan cannot be used"),
        ({"bus": [bus(1), bus(2, "1/x")]}, "line 6 (mpc.bus row 2): 'x' is not a number"),
        ({"bus": [bus(1), bus(2, "1 2")]}, "has 14 values where other rows have 13"),
        ({"bus": []}, "no bus in service"),
        ({"gen": [gen(1), gen(9)]}, "GEN_BUS 9 is not in mpc.bus"),
        ({"gen": [gen(1), gen(2, 5, minimum=6)]}, "PMIN 6 is above PMAX"),
        ({"gen": [[1, 2], [2, 3]]}, "has 2 columns. Give at least 10"),
        ({"branch": [branch(1, 1)]}, "T_BUS 1 is also F_BUS"),
        ({"branch": [branch(1, 2, rating=-5)]}, "RATE_A -5 is negative"),
        ({"gencost": []}, "mpc.gencost is missing"),
        ({"gencost": [linear(1)] * 3}, "mpc.gencost has 3 rows"),
        ({"gencost": [linear(1), [2, 0, 0, 3, 1, 1]]}, "NCOST is 3"),
        ({"gencost": [linear(1), polynomial(1, 1, 1, 1)]}, "cubic or higher"),
        ({"gencost": [linear(1), polynomial(-1, 1, 1)]}, "nonconvex"),
        ({"gencost": [linear(1), piecewise((0, 0), (1, 20), (2, 30))]}, "nonconvex"),
        ({"gencost": [linear(1), piecewise((2, 0), (1, 20))]}, "do not increase"),
        ({"dcline": [dcline(1, 2, 0, 9)], "dclinecost": [polynomial(1, 1, 0)]}, "proportional"),
        ({"base_mva": 0}, "baseMVA is not one positive number"),
        ({"extra": "mpc.areas = [1 2"}, "line 19: a bracket opened here is never closed"),
    ],
)
def test_faults_name_their_place(read, parts, message):
    with pytest.raises(InputError, match=r"tiny\.m") as error:
        read(**parts)
    assert message in str(error.value)


def test_what_the_model_lacks_is_named(tmp_path):
    limited = [*branch(1, 2)[:11], -30, 30]
    case = load(write_case(tmp_path, branch=[limited], extra="mpc.if.map = [1 1];"))
    (notice,) = case.notices
    assert "interface limits" in notice
    assert load(write_case(tmp_path)).notices == ()
