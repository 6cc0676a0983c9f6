"""Pyomo, and the step from a Pyomo model to sparse matrices."""

import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from tieline_numerics.solvers.program import Program
from tieline_protocol.arrays import Floats, Ints

# If Pyomo finds SciPy loaded it imports scipy.stats, which costs every actor 0.6 s and 40 MB. With
# SciPy out of sight for a moment, Pyomo puts that off until something asks for it.
_scipy = sys.modules.pop("scipy")
try:
    import pyomo.core as pyo
    from pyomo.core.expr import LinearExpression
    from pyomo.repn.standard_repn import generate_standard_repn
finally:
    sys.modules["scipy"] = _scipy

__all__ = ["pyo"]

Block = Any
"""A Pyomo block or model; Pyomo has no type annotations."""
FIRST_STAGE = "day_ahead."
"""Prefix of the names of day-ahead variables and constraints."""
_PRICE = "price"


def variables(lower: Floats, upper: Floats, binary: bool = False, price: bool = False) -> Any:
    """Return bounded variables. `price` tells the solvers that they are prices and not MW."""
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
    domain = pyo.Binary if binary else pyo.Reals
    unit = _PRICE if price else ""
    return pyo.Var(range(len(bounds)), domain=domain, bounds=lambda _, row: bounds[row], doc=unit)


def free_variables(count: int) -> Any:
    return pyo.Var(range(count))


def constraints(relations: Iterable[Any]) -> Any:
    """Return one constraint per relation. An equation may be a pair (expression, value)."""
    listed = [_as_row(relation) for relation in relations]
    return pyo.Constraint(range(len(listed)), rule=lambda _, row: listed[row])


def _as_row(relation: Any) -> Any:
    """An equation without variables, such as the balance of an empty bus, keeps its row.

    Pyomo would evaluate it to True or False and refuse it. The solvers take an empty row, and find
    the problem infeasible if it does not hold.
    """
    if isinstance(relation, tuple) and isinstance(relation[0], int | float):
        return LinearExpression([relation[0]]), relation[1]
    return relation


def weighted_sum(weights: Floats, terms: Any) -> Any:
    return pyo.quicksum(w * terms[row] for row, w in enumerate(weights.tolist()) if w)


def grouped(owners: Ints, count: int) -> list[list[int]]:
    """Return the rows that belong to each of `count` owners."""
    groups: list[list[int]] = [[] for _ in range(count)]
    for row, owner in enumerate(owners.tolist()):
        groups[owner].append(row)
    return groups


@contextmanager
def building() -> Iterator[Block]:
    """Yield a new model, pausing garbage collection, which finds nothing and doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield pyo.ConcreteModel()
    finally:
        if was_enabled:
            gc.enable()


def add_slacks(model: Block) -> None:
    """Turn each inequality into an equation with a bounded variable, in the same stage."""
    for group in list(model.component_objects(pyo.Constraint, active=True)):
        rows = [
            (row, *row.to_bounded_expression(evaluate_bounds=True))
            for row in group.values()
            if row.active and not row.equality
        ]
        if rows:
            slack = variables(*np.array([_limits(lower, upper) for _, lower, _, upper in rows]).T)
            group.parent_block().add_component(f"{group.local_name}_slack", slack)
            for k, (row, _, body, _) in enumerate(rows):
                row.set_value((body - slack[k], 0.0))


def compile_model(model: Block) -> Program:
    """Return the model's matrices, with its `day_ahead` block first.

    Raises `ValueError` unless the rows are linear, the variables continuous or binary, and the
    objective a convex sum of linear terms and squares, to be minimised.
    """
    variable_list, columns = _components(model, pyo.Var)
    constraint_list, rows = _components(model, pyo.Constraint)
    position = {id(variable): column for column, variable in enumerate(variable_list)}
    starts, indices, values, row_bounds = [0], [], [], []
    for constraint in constraint_list:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise ValueError(f"the constraint {constraint.name} is not linear")
        indices += [position[id(variable)] for variable in terms.linear_vars]
        values += terms.linear_coefs
        starts.append(len(indices))
        row_bounds.append(_limits(lower, upper, terms.constant))

    cost, curvature, constant = _objective(model.objective, position)
    row_lower, row_upper = np.array(row_bounds).reshape(-1, 2).T.copy()
    bounds = [(v.value, v.value) if v.fixed else _limits(*v.bounds) for v in variable_list]
    lower, upper = np.array(bounds, np.float64).reshape(-1, 2).T.copy()
    integer = np.array([v.domain is not pyo.Reals and _binary(v) for v in variable_list], np.bool_)
    prices = [columns[v.name] for v in model.component_objects(pyo.Var) if v.doc == _PRICE]
    return Program(
        cost=cost,
        curvature=curvature,
        constant=constant,
        matrix=sparse.csr_array(
            (np.array(values, np.float64), np.array(indices, np.int32), np.array(starts, np.int32)),
            shape=(len(row_bounds), len(variable_list)),
        ),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        integer=integer,
        columns=columns,
        rows=rows,
        prices=np.concatenate([np.empty(0, np.int64), *prices]),
    )


def _objective(objective: Any, position: dict[int, int]) -> tuple[Floats, Floats, float]:
    """Return the objective's linear cost, curvature and constant."""
    terms = generate_standard_repn(objective.expr)
    if objective.sense != pyo.minimize:
        raise ValueError("the objective is not to be minimised")
    if terms.nonlinear_expr is not None:
        raise ValueError("the objective is not quadratic")
    cost, curvature = np.zeros((2, len(position)))
    cost[[position[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs
    for (first, second), factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        if first is not second:
            raise ValueError(f"the objective multiplies {first.name} by {second.name}")
        if factor < 0:
            raise ValueError(f"the objective is concave in {first.name}")
        curvature[position[id(first)]] += 2 * factor
    return cost, curvature, float(terms.constant)


def _binary(variable: Any) -> bool:
    if not (variable.is_binary() or variable.is_continuous()):
        raise ValueError(f"the variable {variable.name} is neither continuous nor binary")
    return bool(variable.is_binary())


def _components(model: Block, kind: Any) -> tuple[list[Any], dict[str, Ints]]:
    """Return the variables or the constraints, day-ahead first, and their positions by name."""
    members: list[Any] = []
    positions = {}
    for group in sorted(
        model.component_objects(kind, active=True),
        key=lambda group: not group.name.startswith(FIRST_STAGE),
    ):
        active = [member for member in group.values() if member.active]
        positions[group.name] = np.arange(len(members), len(members) + len(active))
        members += active
    return members, positions


def _limits(lower: float | None, upper: float | None, offset: float = 0.0) -> tuple[float, float]:
    return (
        -np.inf if lower is None else lower - offset,
        np.inf if upper is None else upper - offset,
    )
