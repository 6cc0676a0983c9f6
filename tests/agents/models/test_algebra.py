import numpy as np
import pytest

from tieline_agents.models.algebra import add_slacks, building, compile_model, pyo
from tieline_numerics.solvers import solve_convex


def model_with(objective=lambda x: x[0] ** 2 - 8 * x[0] - x[1], row=lambda x: x[0] + x[1] <= 5):
    with building() as model:
        model.x = pyo.Var(range(2), bounds=(0, 10))
        model.row = pyo.Constraint(expr=row(model.x))
        model.loose = pyo.Constraint(expr=model.x[0] >= 1)
        model.objective = pyo.Objective(expr=objective(model.x))
    return model


@pytest.mark.parametrize("slacks", [False, True])
def test_inequalities_give_the_same_optimum_as_equations_with_slacks(slacks):
    model = model_with()
    if slacks:
        add_slacks(model)
    program = compile_model(model)
    assert np.array_equal(program.row_lower, program.row_upper) == slacks
    assert solve_convex(program).x[:2] == pytest.approx([3.5, 1.5])


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"objective": lambda x: x[0] * x[1]}, "multiplies"),
        ({"objective": lambda x: -(x[0] ** 2)}, "concave"),
        ({"objective": lambda x: x[0] ** 3}, "not quadratic"),
        ({"row": lambda x: x[0] * x[1] <= 5}, "not linear"),
        ({"row": lambda x: pyo.exp(x[0]) + x[1] <= 5}, "not linear"),
    ],
)
def test_what_no_solver_here_takes_is_refused(parts, cause):
    with pytest.raises(ValueError, match=cause):
        compile_model(model_with(**parts))
