import numpy as np
import pytest
from scipy.spatial import ConvexHull

from helpers.random_domains import KINDS, greatest, random_domain, scale_of
from tieline_numerics.domain import clarkson
from tieline_numerics.domain.domain_lp import DomainLp, Extreme
from tieline_numerics.domain.redundancy import Presolver
from tieline_protocol.errors import InputError


def presolved(ptdf, ram, areas, blocks=1):
    presolver = Presolver(areas)
    for rows in np.array_split(np.arange(len(ram)), blocks):
        presolver.add(ptdf[rows], ram[rows], np.c_[rows, -rows])
    kept_ptdf, kept_ram, labels = presolver.rows()
    kept = labels[:, 0]
    assert np.array_equal(kept_ptdf, ptdf[kept])
    assert np.array_equal(kept_ram, ram[kept])
    assert (np.diff(kept) > 0).all()
    return kept


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_a_row_stays_exactly_if_the_other_kept_rows_do_not_imply_it(kind, seed, monkeypatch):
    monkeypatch.setattr(clarkson, "_CANDIDATES_PER_ZONE", 2)
    ptdf, ram, areas = random_domain(kind, seed)
    kept = presolved(ptdf, scale_of(seed) * ram, areas, blocks=1 + 2 * (seed % 2))
    for row in np.flatnonzero(np.isfinite(ram)):
        others = kept[kept != row]
        excess = greatest(ptdf[row], ptdf[others], ram[others], areas) - ram[row]
        assert excess > 1e-10 if row in kept else excess < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["plain", "outages", "whole", "open", "twins", "areas"])
def test_groups_and_later_copies_change_nothing(kind, seed):
    ptdf, ram, areas = random_domain(kind, seed, count=100)
    kept = presolved(ptdf, ram, areas)
    groups = np.array_split(np.arange(len(ram)), 3)
    joined = np.concatenate([rows[presolved(ptdf[rows], ram[rows], areas)] for rows in groups])
    assert np.array_equal(joined[presolved(ptdf[joined], ram[joined], areas)], kept)
    copies = np.vstack([ptdf, 3 * ptdf + 1]), np.r_[ram, 3 * ram * (1 - 1e-13)]
    assert np.array_equal(presolved(*copies, areas), kept)


def outage_rows(seed, zones, lines):
    rng = np.random.default_rng(seed)
    intact = np.c_[rng.normal(size=(lines, zones - 1)), np.zeros(lines)]
    lodf = rng.normal(size=(lines, lines)) * 10 ** rng.uniform(-5, -0.5, (lines, lines))
    ptdf = (intact[:, None] + lodf[..., None] * intact).reshape(-1, zones)
    ram = (rng.uniform(500, 2000, (lines, 1)) + lodf * rng.uniform(-200, 200, lines)).ravel()
    return np.vstack([ptdf, -ptdf]), np.r_[ram, ram]


@pytest.mark.parametrize("zones", [3, 4, 6])
def test_the_rows_of_many_outages_are_the_vertices_of_the_polar_hull(zones):
    ptdf, ram = outage_rows(zones, zones, lines=200)
    hull = ConvexHull(ptdf[:, :-1] / ram[:, None])
    kept = presolved(ptdf, ram, np.zeros(zones, np.int64), blocks=9)
    assert np.array_equal(kept, np.sort(hull.vertices))


def test_it_discards_as_it_goes():
    ptdf, ram = outage_rows(0, 4, lines=100)
    presolver = Presolver(np.zeros(4, np.int64))
    for rows in np.array_split(np.arange(len(ram)), 40):
        presolver.add(ptdf[rows], ram[rows], rows[:, None])
        assert sum(len(batch[1]) for batch in presolver._held) < len(ram) / 50


@pytest.mark.parametrize("seed", range(4))
def test_rows_far_away_do_not_blur_a_small_domain(seed):
    ptdf, ram, areas = random_domain("plain", seed, count=100)
    both = np.vstack([ptdf[::-1], ptdf]), np.r_[1e6 * ram + 1e6, 1e-4 * ram]
    assert np.array_equal(presolved(*both, areas), len(ram) + presolved(ptdf, ram, areas))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_many_nearly_dependent_rows_through_the_origin(seed):
    ptdf, ram = outage_rows(seed, 12, lines=20)
    areas = np.zeros(12, np.int64)
    ram[ptdf[:, 0] > 0.8] = 0
    kept = presolved(ptdf, ram, areas)
    for row in range(0, len(ram), 20):
        assert greatest(ptdf[row], ptdf[kept], ram[kept], areas) < ram[row] + 1e-5


def test_rows_stay_if_the_solver_fails(monkeypatch):
    ptdf, ram, areas = random_domain("plain", 1)
    needed = presolved(ptdf, ram, areas)
    monkeypatch.setattr(DomainLp, "_solve", lambda _, direction: Extreme(point=0 * direction))
    assert set(presolved(ptdf, ram, areas)) > set(needed)


def test_nothing_to_limit_leaves_no_rows():
    assert Presolver(np.zeros(3, np.int64)).rows()[0].shape == (0, 3)
    assert not len(presolved(np.eye(3), np.zeros(3), np.arange(3)))
    assert not len(presolved(np.array([[1e-17, 0.0]]), np.zeros(1), np.zeros(2, np.int64)))


@pytest.mark.parametrize(
    ("ptdf", "ram", "labels", "message"),
    [
        (np.eye(2), [1, -1], 2, "Row 1 .* margin -1"),
        (np.eye(2), [np.nan, 1], 2, "Row 0 .* margin nan"),
        ([[0, 1], [np.nan, 0]], [1, 1], 2, "Row 1 .* PTDF"),
        (np.eye(3), [1, 1, 1], 3, "2 zones"),
        (np.eye(2), [1, 1], 3, "labels"),
    ],
)
def test_bad_rows_are_named(ptdf, ram, labels, message):
    with pytest.raises(InputError, match=message):
        Presolver(np.zeros(2, np.int64)).add(np.array(ptdf), np.array(ram), np.ones((labels, 1)))
