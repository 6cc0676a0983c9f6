"""Cut a domain, and the region that its ATCs allow, by a plane, for a picture of two zones.

The plane goes through the origin, and has the two zones' net positions as coordinates. The other
zones of their synchronous areas balance them, in proportion to the widths of their own net position
limits, and zones elsewhere stay at zero. With three zones, that is the whole domain. Both sets are
cut by the same plane, so ATCs that fit inside the domain lie inside it in the picture too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from tieline_numerics.domain.domain_lp import net_position_limits
from tieline_numerics.domain.halfspaces import ANGLE_TOLERANCE, DISTANCE_TOLERANCE, centred
from tieline_numerics.domain.redundancy import Presolver
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.errors import InputError, SolverError

NO_ROW = -1
"""The row number of an edge beyond which the domain goes on, outside the picture."""

_FRAME = 1.5
"""An unbounded section is cut off this many times as far out as its farthest feature."""

_LP_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
"""HiGHS's tightest tolerances. They are below `DISTANCE_TOLERANCE`, which judges its answers."""

_SQUARE = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])


@dataclass(frozen=True, kw_only=True)
class DomainSlice:
    vertices: Floats
    """The net positions of (first, second) in MW at each corner, anticlockwise. A flat section,
    such as that of two zones alone, has just its two ends, or only the origin."""
    rows: Ints
    """The row behind the edge from each vertex to the next, or `NO_ROW`. With two vertices, the
    row that ends the section at each. The origin alone has no edge, and so no entry."""
    atc_vertices: Floats
    """The corners of what exchanges within the ATCs can reach. Empty if no ATCs were given."""
    plane: Floats
    """`plane @ vertex` gives the net positions of all zones."""
    bounded: bool
    """False if the section is unbounded, so that a square cuts off both polygons."""


def domain_slice(
    ptdf: Floats,
    ram: Floats,
    areas: Ints,
    first: int,
    second: int,
    links: Ints | None = None,
    atcs: Floats | None = None,
) -> DomainSlice:
    """Return the section for two zones. `links` and `atcs` are as `inscribed_atcs` has them."""
    if first == second or not (0 <= first < len(areas) and 0 <= second < len(areas)):
        raise InputError(f"A slice needs two of the {len(areas)} zones, not {first} and {second}.")
    if (links is None) != (atcs is None):
        raise InputError("A slice needs both the links and their ATCs, or neither.")
    plane = _plane(net_position_limits(ptdf, ram, areas), areas, [first, second])
    # An area without other zones leaves the two to balance by themselves.
    sums = np.array([plane[areas == areas[zone]].sum(axis=0) for zone in (first, second)]).round()
    normals = np.vstack([sums, -sums, centred(ptdf, areas) @ plane])
    rows = np.r_[np.full(4, NO_ROW), np.arange(len(ram))]
    normals, distances, rows = _facets(normals, np.r_[np.zeros(4), ram], rows)

    corners = _edges(normals, distances)[0]
    farthest = max(np.abs(corners[np.isfinite(corners)]).max(initial=0), distances.max(initial=0))
    frame = _FRAME * farthest or 1.0  # A cone looks the same at every scale.
    normals, distances, rows = _facets(
        np.vstack([normals, _SQUARE]),
        np.r_[distances, np.full(4, frame)],
        np.r_[rows, np.full(4, NO_ROW)],
    )
    vertices, edges = _polygon(normals, distances)
    size = float(np.abs(vertices).max())
    atc_vertices = np.empty((0, 2))
    if links is not None and atcs is not None:
        atc_vertices = _atc_polygon(plane, links.reshape(-1, 2).astype(np.int64), atcs, size)
    return DomainSlice(
        vertices=vertices,
        rows=rows[edges],
        atc_vertices=atc_vertices,
        plane=plane,
        bounded=bool(size < frame * (1 - DISTANCE_TOLERANCE)),
    )


def _plane(limits: Floats, areas: Ints, pair: list[int]) -> Floats:
    """Return `DomainSlice.plane`. Zones without a limit, if there are any, do all the balancing."""
    plane = np.zeros((len(areas), 2))
    for axis, zone in enumerate(pair):
        others = np.setdiff1d(np.flatnonzero(areas == areas[zone]), pair)
        widths = limits[others, 1] - limits[others, 0]
        if np.isinf(widths).any():
            widths = np.isinf(widths).astype(np.float64)
        elif not widths.any():
            widths = np.ones(len(others))
        plane[zone, axis], plane[others, axis] = 1.0, -widths / widths.sum()
    return plane


def _facets(normals: Floats, distances: Floats, rows: Ints) -> tuple[Floats, Floats, Ints]:
    """Return the irredundant lines, with normals of length one, in anticlockwise order."""
    presolver = Presolver(np.zeros(3, np.int64))  # A third zone balances, which frees the two.
    presolver.add(np.c_[normals, np.zeros(len(rows))], distances, rows)
    normals, distances, rows = presolver.rows()
    order = np.argsort(np.arctan2(normals[:, 1], normals[:, 0]), kind="stable")
    lengths = np.linalg.norm(normals[order], axis=1)
    return normals[order, :2] / lengths[:, None], distances[order] / lengths, rows[order]


def _edges(normals: Floats, distances: Floats) -> tuple[Floats, Floats, Ints]:
    """Return the start of each line's edge (NaN if none), its length, and the line it starts at."""
    if not len(normals):
        return np.empty((0, 2)), np.empty(0), np.empty(0, np.int64)
    # Line i is feet[i] + t * tangents[i]. It crosses line j at t = steps[i, j], and its edge runs
    # from the last line that it enters to the first that it leaves.
    feet, tangents = normals * distances[:, None], normals[:, ::-1] * [-1.0, 1.0]
    slopes, gaps = tangents @ normals.T, distances - feet @ normals.T
    steps = gaps / np.where(slopes == 0, 1.0, slopes)
    behind = np.where(slopes < -ANGLE_TOLERANCE, steps, -np.inf)
    start, end = behind.max(axis=1), np.where(slopes > ANGLE_TOLERANCE, steps, np.inf).min(axis=1)
    starts = feet + np.where(np.isinf(start), np.nan, start)[:, None] * tangents
    return starts, end - start, behind.argmax(axis=1)


def _polygon(normals: Floats, distances: Floats) -> tuple[Floats, Ints]:
    """Return the vertices of a bounded section, and the lines as `DomainSlice.rows` lists them."""
    starts, lengths, previous = _edges(normals, distances)
    edges = np.flatnonzero(lengths > ANGLE_TOLERANCE * distances.max())
    if len(edges) < 2:
        return np.zeros((1, 2)), edges[:0]
    return starts[edges] + 0.0, previous[edges] if len(edges) == 2 else edges


def _atc_polygon(plane: Floats, links: Ints, atcs: Floats, size: float) -> Floats:
    """Push each edge of a growing polygon outwards by an LP, until none moves.

    The LP's variables are the two coordinates and the links' exchanges, in units of `size`.
    """
    if size == 0:
        return np.zeros((1, 2))
    zones = np.eye(len(plane))
    balance = np.c_[plane, zones[:, links[:, 1]] - zones[:, links[:, 0]]]
    bounds = np.vstack([[[-1.0, 1.0]] * 2, atcs.reshape(-1, 2)[:, ::-1] * [-1.0, 1.0] / size])

    def farthest(direction: Floats) -> Floats:
        result = linprog(
            np.r_[-direction, np.zeros(len(links))],
            A_eq=balance,
            b_eq=np.zeros(len(plane)),
            bounds=bounds,
            options=_LP_TOLERANCES,
        )
        if not result.success:
            raise SolverError(f"HiGHS could not find what the ATCs can reach: {result.message}")
        return np.array(result.x[:2])

    def beyond(start: Floats, end: Floats) -> list[Floats]:
        outward = (end - start)[::-1] * [1.0, -1.0] / np.linalg.norm(end - start)
        point = farthest(outward)
        if outward @ (point - start) <= DISTANCE_TOLERANCE:
            return []
        return [*beyond(start, point), point, *beyond(point, end)]

    extremes = np.array([farthest(direction) for direction in _SQUARE])
    axis = int(np.argmax(np.ptp(extremes, axis=0)))
    start, end = extremes[axis], extremes[axis + 2]
    if np.linalg.norm(end - start) <= DISTANCE_TOLERANCE:
        return np.zeros((1, 2))
    points = np.array([start, *beyond(start, end), end, *beyond(end, start)])
    if len(points) > 2:  # An LP may have stopped in the middle of an edge.
        into, out = points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points
        turns = into[:, 0] * out[:, 1] - into[:, 1] * out[:, 0]
        points = points[turns > ANGLE_TOLERANCE * np.linalg.norm(into + out, axis=1)]
    return size * points + 0.0
