"""Seeded flow-based domains of every odd kind, and plain LPs to check answers against."""

import numpy as np
from scipy.optimize import linprog

KINDS = ("plain", "outages", "whole", "cone", "flat", "open", "twins", "areas")


def random_domain(kind, seed, count=30):
    """ptdf, ram and areas, with margins near one."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    zones = int(rng.integers(2, 7))
    areas = rng.choice([0, 3, 4], zones + 2) if kind == "areas" else np.zeros(zones, np.int64)
    ptdf, ram = rng.uniform(-1, 1, (count, len(areas))), rng.uniform(0.5, 2, count)
    if kind == "outages":
        line, outage = rng.integers(0, 5, count), rng.integers(0, count, count)
        lodf = rng.normal(size=count) * 10 ** rng.uniform(-4, 0, count)
        ptdf = rng.choice([-1, 1], (count, 1)) * (ptdf[line] + lodf[:, None] * ptdf[outage])
        ram = np.maximum(ram[line] + lodf * rng.normal(size=count), 0.2)
    elif kind == "whole":  # Many rows meet in each vertex.
        ptdf, ram = np.round(1.4 * ptdf), np.round(ram + 0.1)
    elif kind == "cone":
        ram[rng.random(count) < rng.choice([0.1, 0.3, 1.0])] = 0
    elif kind == "flat":
        ptdf[1], ram[:2] = -ptdf[0], 0
    elif kind == "open":
        ptdf[:, 0] = ptdf.min(axis=1) - rng.choice([0, 0.1], count)
    elif kind == "twins":
        ptdf[:, 0] = ptdf[:, 1]
    ptdf[-1], ram[-1], ram[-2] = 0, 0, np.inf
    # Copies and parallels, and another slack bus for every row.
    copied, factors = rng.integers(0, count, 10), rng.choice([1, 0.3, 7], 10)
    ptdf = np.vstack([ptdf, factors[:, None] * ptdf[copied]])
    ram = np.r_[ram, factors * ram[copied] * rng.choice([1, 1, 1.2], 10)]
    return ptdf + rng.normal(size=(len(ram), 5))[:, areas], ram, areas


def scale_of(seed):
    return 10.0 ** (seed * 7 % 11 - 4)


def greatest(direction, ptdf, ram, areas):
    """Return the greatest direction @ x in the domain, or infinity if it is over a million."""
    sums = (areas == np.unique(areas)[:, None]).astype(float)
    limited = np.isfinite(ram)
    result = linprog(
        -direction,
        A_ub=np.vstack([ptdf[limited], direction]),
        b_ub=np.r_[ram[limited], 2e6],
        A_eq=sums,
        b_eq=np.zeros(len(sums)),
        bounds=(None, None),
        options={"presolve": False},
    )
    assert result.success, result.message
    return np.inf if -result.fun > 1e6 else -result.fun
