"""Pyomo, and the step from a Pyomo model to sparse matrices."""

import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from tieline_agents.program import FIRST_STAGE, Program
from tieline_protocol.arrays import Floats, Ints

# If Pyomo finds SciPy loaded it imports scipy.stats, which would double the start-up of every
# actor. With SciPy out of sight for a moment, Pyomo puts that off until something asks for it.
_scipy = sys.modules.pop("scipy")
try:
    import pyomo.core as pyo
    from pyomo.repn.standard_repn import generate_standard_repn
finally:
    sys.modules["scipy"] = _scipy

__all__ = ["pyo"]

Block = Any
"""A Pyomo block or model; Pyomo has no type annotations."""


def variables(lower: Floats, upper: Floats, binary: bool = False) -> Any:
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
    domain = pyo.Binary if binary else pyo.Reals
    return pyo.Var(range(len(bounds)), domain=domain, bounds=lambda _, row: bounds[row])


def free_variables(count: int) -> Any:
    return pyo.Var(range(count))


def constraints(relations: Iterable[Any]) -> Any:
    """One constraint per relation. An equation may be a pair (expression, value)."""
    listed = list(relations)
    return pyo.Constraint(range(len(listed)), rule=lambda _, row: listed[row])


def grouped(owners: Ints, count: int) -> list[list[int]]:
    """For each of `count` owners, the rows that belong to it."""
    groups: list[list[int]] = [[] for _ in range(count)]
    for row, owner in enumerate(owners.tolist()):
        groups[owner].append(row)
    return groups


@contextmanager
def building() -> Iterator[Block]:
    """A new model. Garbage collection is paused: it finds nothing here and takes half the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield pyo.ConcreteModel()
    finally:
        if was_enabled:
            gc.enable()


def compile_model(model: Block) -> Program:
    """The model's matrices, with its `day_ahead` block first. The objective must be separable."""
    variable_groups, columns = _components(model, pyo.Var)
    constraint_groups, rows = _components(model, pyo.Constraint)
    position = {id(variable): column for column, variable in enumerate(variable_groups)}
    starts, indices, values, row_bounds = [0], [], [], []
    for constraint in constraint_groups:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
        indices += [position[id(variable)] for variable in terms.linear_vars]
        values += terms.linear_coefs
        starts.append(len(indices))
        row_bounds.append(_limits(lower, upper, terms.constant))

    count = len(variable_groups)
    cost, curvature = np.zeros(count), np.zeros(count)
    terms = generate_standard_repn(model.objective.expr)
    cost[[position[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs
    for (variable, _), coefficient in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        curvature[position[id(variable)]] += 2 * coefficient
    row_lower, row_upper = np.array(row_bounds).reshape(-1, 2).T.copy()
    lower, upper = np.array([_limits(*v.bounds) for v in variable_groups]).reshape(-1, 2).T.copy()
    matrix = sparse.csr_array(
        (np.array(values, np.float64), np.array(indices, np.int32), np.array(starts, np.int32)),
        shape=(len(row_bounds), count),
    )
    integer = np.array([variable.domain is pyo.Binary for variable in variable_groups], np.bool_)
    return Program(
        cost, curvature, float(terms.constant), matrix, row_lower, row_upper, lower, upper,
        integer, columns, rows,
    )  # fmt: skip


def _components(model: Block, kind: Any) -> tuple[list[Any], dict[str, Ints]]:
    members: list[Any] = []
    positions = {}
    for group in sorted(
        model.component_objects(kind), key=lambda group: not group.name.startswith(FIRST_STAGE)
    ):
        positions[group.name] = np.arange(len(members), len(members) + len(group))
        members += group.values()
    return members, positions


def _limits(lower: float | None, upper: float | None, offset: float = 0.0) -> tuple[float, float]:
    return (
        -np.inf if lower is None else lower - offset,
        np.inf if upper is None else upper - offset,
    )
