"""Damaged input gives a sound grid or an InputError, and nothing else."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers.matpower_files import case_text, dcline, linear, piecewise, polynomial
from helpers.table_files import CLEAN, contents, write_tables
from tieline.inputs import load
from tieline_agents.files.grid_tables.grid_writer import write_grid
from tieline_protocol.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(max_examples=250, derandomize=True, database=None, deadline=None)

TABLES = CLEAN | {
    "cost_points": "generator,mw,cost\ng2,0,0\ng2,30,300\ng2,90,2000\n",
    "dc_lines": "line,from_bus,to_bus,capacity,minimum,in_service\nk,NA,Malmö,50,-5,1\n",
    "format": "version\n1\n",
}
MATPOWER = case_text(
    gencost=[polynomial(0.1, 10, 5), piecewise((0, 0), (10, 100), (20, 300))],
    dcline=[dcline(1, 2, -5, 5)],
    dclinecost=[linear(1)],
)
NUMBERS = ["0", "1", "2", "4", "-1", "0.5", "1e19", "1e999", "1e-320", "-inf", "nan", "1,234"]
SYMBOLS = [*"\"',;\t\n\r[]{}()%=\0\x1f\xa0 ", "", "...", "%{\n", "mpc", "NA", "w", "g2", "bus"]
tokens = st.sampled_from(NUMBERS) | st.sampled_from(SYMBOLS) | st.text(max_size=3)


@st.composite
def damaged(draw, text):
    pieces = re.findall(r"[\w.-]+|.", text, re.DOTALL)
    for _ in range(draw(st.integers(1, 3))):
        pieces[draw(st.sampled_from(range(len(pieces))))] = draw(tokens)
    data = "".join(pieces).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16"])))
    if draw(st.sampled_from([False] * 7 + [True])):
        data = data[: draw(st.integers(0, len(data)))] + draw(st.binary(max_size=4))
    return data


MAY_BE_BLANK = ("initial_", "emergency_capacity", "output")


def check(source, scratch):
    try:
        grid = load(source).grid
    except InputError:
        return
    for columns in contents(grid).values():
        for name, values in columns.items():
            assert name.startswith(MAY_BE_BLANK) or None not in np.ravel(np.array(values, object))
    assert (grid.generators.minimum <= grid.generators.capacity).all()
    assert grid.scenarios.probability.sum() == pytest.approx(1)
    write_grid(grid, scratch)


@pytest.mark.slow
@seeded
@given(st.data())
def test_tables(data):
    name = data.draw(st.sampled_from(sorted(TABLES)))
    with TemporaryDirectory() as folder:
        case = write_tables(Path(folder), **TABLES)
        (case / f"{name}.csv").write_bytes(data.draw(damaged(TABLES[name])))
        check(case, case / "copy")


@seeded
@given(damaged(MATPOWER))
def test_matpower(data):
    with TemporaryDirectory() as folder:
        Path(folder, "case.m").write_bytes(data)
        check(Path(folder, "case.m"), Path(folder, "copy"))
