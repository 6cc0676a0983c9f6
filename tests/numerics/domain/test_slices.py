import numpy as np
import pytest

from helpers.random_domains import KINDS, greatest, random_domain, scale_of
from tieline_numerics.domain.inscribed_atcs import inscribed_atcs
from tieline_numerics.domain.slices import NO_ROW, domain_slice
from tieline_protocol.errors import InputError


def area_of(vertices):
    x, y = vertices.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_polygon_is_the_section_and_holds_the_atcs(kind, seed):
    ptdf, ram, areas = random_domain(kind, seed)
    scale, links = scale_of(seed), np.argwhere(np.triu(areas == areas[:, None], 1))
    atcs = inscribed_atcs(ptdf, scale * ram, links)
    section = domain_slice(ptdf, scale * ram, areas, 1, 0, links, atcs)
    assert np.array_equal(section.plane[[1, 0]], np.eye(2))
    vertices = section.vertices / scale
    tolerance = 1e-12 * max(1, np.abs(vertices).max())
    sums = (areas == np.unique(areas)[:, None]) @ section.plane
    for polygon in (vertices, section.atc_vertices / scale):
        assert (polygon @ section.plane.T @ ptdf.T <= ram + tolerance).all()
        assert np.abs(polygon @ sums.T).max() < tolerance
        assert len(polygon) < 3 or area_of(polygon) > 0
    for edge in np.flatnonzero(section.rows != NO_ROW):
        row = section.rows[edge]
        ends = vertices[[edge, (edge + 1) % len(vertices)] if len(vertices) > 2 else [edge]]
        assert np.abs(ends @ section.plane.T @ ptdf[row] - ram[row]).max() <= tolerance

    lines = np.vstack([ptdf @ section.plane, sums, -sums])
    flat = np.c_[lines, np.zeros(len(lines))], np.r_[ram, np.zeros(2 * len(sums))], np.zeros(3)
    directions = np.array([[np.cos(angle), np.sin(angle), 0] for angle in range(7)])
    expected = np.array([greatest(direction, *flat) for direction in directions])
    assert section.bounded == np.isfinite(expected).all() == (NO_ROW not in section.rows)
    found, finite = (directions[:, :2] @ vertices.T).max(axis=1), np.isfinite(expected)
    np.testing.assert_allclose(found[finite], expected[finite], rtol=0, atol=tolerance)


def test_the_atcs_of_a_triangle_reach_a_hexagon():
    ptdf, links = np.vstack([np.eye(3), -np.eye(3)]), np.array([[0, 1], [1, 2], [0, 2]])
    atcs = np.array([[1.0, 0], [2, 0], [0, 3]])
    section = domain_slice(ptdf, np.full(6, 9.0), np.zeros(3, np.int64), 0, 1, links, atcs)
    corners = {(0, 2), (-3, 2), (-3, 0), (-2, -1), (1, -1), (1, 1)}
    assert set(map(tuple, section.atc_vertices.round(9))) == corners
    assert area_of(section.atc_vertices) == pytest.approx(11, rel=1e-13)


def test_two_zones_give_an_interval():
    ptdf, ram = np.array([[0.5, 0], [1, 0], [0, 1]]), np.array([90.0, 100, 40])
    section = domain_slice(ptdf, ram, np.zeros(2, np.int64), 0, 1)
    ends = dict(zip(section.rows.tolist(), section.vertices.round(9).tolist(), strict=True))
    assert ends == {1: [100, -100], 2: [-40, 40]}


def test_without_rows_there_is_only_the_frame():
    section = domain_slice(np.empty((0, 3)), np.empty(0), np.zeros(3, np.int64), 0, 1)
    assert section.rows.tolist() == [NO_ROW] * 4
    assert not section.bounded


def test_a_slice_needs_two_zones():
    with pytest.raises(InputError, match="two of the 2 zones"):
        domain_slice(np.eye(2), np.ones(2), np.zeros(2, np.int64), 1, 1)
