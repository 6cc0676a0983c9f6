import ast
from pathlib import Path

import numpy as np
import pytest

from helpers.random_domains import KINDS, greatest, random_domain, scale_of
from tieline_numerics.domain import check
from tieline_numerics.domain.check import DomainCheck, atcs_fit

ONE_AREA = np.zeros(3, np.int64)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_row_is_restored_exactly_if_the_rows_before_it_do_not_imply_it(kind, seed):
    ptdf, ram, areas = random_domain(kind, seed, count=20)
    scaled = scale_of(seed) * ram
    restored = 8 + DomainCheck(ptdf[:8], scaled[:8], areas).restore(ptdf[8:], scaled[8:])
    for row in 8 + np.flatnonzero(np.isfinite(ram[8:])):
        before = np.r_[np.arange(8), restored[restored < row]]
        excess = greatest(ptdf[row], ptdf[before], ram[before], areas) - ram[row]
        assert excess > 1e-9 if row in restored else excess < 1e-7


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_row_that_cuts_off_a_millionth_is_restored(scale):
    cube = DomainCheck(np.vstack([np.eye(3), -np.eye(3)]), np.full(6, scale), ONE_AREA)
    corner = np.array([[1.0, -1.0, 0.0]] * 2)
    assert cube.restore(corner, 2 * scale * np.array([1, 1 - 1e-6])).tolist() == [1]


def test_a_solver_that_lies_cannot_pass_a_row(monkeypatch):
    ptdf, ram = np.vstack([np.eye(3), -np.eye(3)]), np.ones(6)
    domain = DomainCheck(ptdf, ram, ONE_AREA)
    monkeypatch.setattr(check._PrimalLp, "binding", lambda *_: (ptdf[:2], ram[:2], np.r_[0.1, -9]))
    assert domain.restore(np.array([[1.0, -1.0, 0.0]]), np.array([1.9])).tolist() == [0]


def test_an_unlimited_atc_fits_only_where_no_row_feels_it():
    ptdf, ram, links = np.array([[1.0, 0, 0]]), np.ones(1), np.array([[0, 1], [1, 2]])
    assert atcs_fit(ptdf, ram, links, np.array([[1, np.inf], [np.inf, np.inf]]))
    assert not atcs_fit(ptdf, ram, links, np.array([[np.inf, 0], [0, 0]]))


def test_the_check_shares_no_geometry_with_the_reduction():
    nodes = ast.walk(ast.parse(Path(check.__file__).read_text()))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert modules == {"typing", "tieline_protocol.arrays"}
