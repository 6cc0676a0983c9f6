"""What a rolling horizon hands on from window to window. The costs are worked out by hand."""

import pytest

import tieline
from helpers.case_files import FAULTS
from helpers.table_files import write_folder

pytestmark = pytest.mark.usefixtures("no_report")

ERROR = {"central": 1e-12, "newton": 1e-7, "admm": 1e-4}
each_method = pytest.mark.parametrize("method", ERROR)


def valley(folder, storage, demand, **series):
    """A town has 80 MW at 10 and more at 70. `storage` has the columns of its store."""
    series["loads-demand"] = demand

    def table(name, values):
        rows = (f"t{period},{value}" for period, value in enumerate(values))
        return "\n".join([f"period,{'town' if name.startswith('loads') else 'lake'}", *rows])

    storage = {"storage": "lake", "bus": "b"} | storage
    return write_folder(
        folder / "valley",
        buses="bus,zone\na,A\nb,B",
        lines="line,from_bus,to_bus,reactance,capacity\ntie,a,b,0.1,500",
        generators="generator,bus,capacity,cost\ncheap,a,80,10\ndear,a,200,70",
        loads="load,bus,demand\ntown,b,0",
        storage=",".join(storage) + "\n" + ",".join(map(str, storage.values())),
        periods="\n".join(["period", *(f"t{period}" for period in range(len(demand)))]),
        **{
            name if "-" in name else f"storage-{name}": table(name, values)
            for name, values in series.items()
        },
    )


def dispatch(case, method, horizon):
    return tieline.dispatch(case, method=method, horizon=horizon, runtime="local")


@pytest.mark.slow
@each_method
@pytest.mark.parametrize(
    ("line", "cost"),
    [
        ("horizon_spill --periods all --horizon 3", 2100),
        ("horizon_cannot_return --horizon 1", 1400),
        ("horizon_crossed_level --horizon 2", 2800),
    ],
)
def test_cost(answer, method, line, cost):
    result = answer(f"dispatch {line} --method {method}")
    assert result["total_cost"] == pytest.approx(cost, rel=ERROR[method])


def test_limits_that_no_one_level_meets_in_a_partitioned_case(tmp_path):
    tieline.partition(FAULTS / "horizon_crossed_level", out=tmp_path / "parts")
    assert dispatch(tmp_path / "parts", "newton", 2).total_cost == pytest.approx(2800, rel=1e-7)


LAKE = {"charge_capacity": 0, "discharge_capacity": 60, "energy_capacity": 300}


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("horizon", [1, 2, 3])
@pytest.mark.parametrize("start", [{}, {"initial_energy": 0}], ids=["cyclic", "empty"])
def test_a_flood_is_kept_for_later_windows(tmp_path, method, horizon, start):
    case = valley(tmp_path, LAKE | start, [60] * 3 + [130] * 3, inflow=[150] * 3 + [0] * 3)
    result = dispatch(case, method, horizon)
    assert result.total_cost == pytest.approx(2100, abs=2100 * 3 * ERROR[method])
    # A cyclic lake must end as it began, so it spills the 90 MWh that no window can use.
    assert result.storage.spill.sum() == pytest.approx(0 if start else 90, abs=0.1)
    assert list(result.storage.energy_capacity) == [300] * 6


@each_method
def test_water_is_not_kept_where_it_could_not_be_let_go(tmp_path, method):
    series = {"inflow": [150, 0, 0], "energy_capacity": [300, 300, 20]}
    result = dispatch(valley(tmp_path, LAKE | {"initial_energy": 0}, [5] * 3, **series), method, 1)
    assert list(result.storage.stored) == pytest.approx([30, 25, 20], abs=0.01)
    assert result.total_cost == pytest.approx(0, abs=0.01)


@each_method
def test_water_that_costs_to_hold_is_spilled(tmp_path, method):
    lake = LAKE | {"initial_energy": 0, "holding_cost": 1}
    result = dispatch(valley(tmp_path, lake, [60, 60], inflow=[150, 0]), method, 1)
    assert list(result.storage.spill) == pytest.approx([90, 0], abs=0.01)
    assert result.total_cost == pytest.approx(600, rel=ERROR[method])


@each_method
def test_the_cyclic_level_is_one_that_later_windows_can_hold(tmp_path, method):
    """The first window is paid to hold energy, but the second can make up for 5 MWh of losses."""
    lake = LAKE | {"standing_loss": 0.1, "holding_cost": -2}
    result = dispatch(valley(tmp_path, lake, [10, 10], charge_capacity=[50, 5]), method, 1)
    assert list(result.storage.stored) == pytest.approx([50, 50], abs=0.01)
    assert result.total_cost == pytest.approx(2 * (150 - 100), rel=3 * ERROR[method])


@each_method
@pytest.mark.parametrize(
    ("start", "demand", "window"), [({}, [300, 0], "t0"), ({"initial_energy": 50}, [60, 300], "t1")]
)
def test_an_infeasible_window_points_to_the_horizon(tmp_path, method, start, demand, window):
    case = valley(tmp_path, LAKE | {"charge_capacity": 60} | start, demand)
    assert dispatch(case, method, None).converged
    result = dispatch(case, method, 1)
    assert result.status == "infeasible"
    assert result.message.startswith(f"Period {window}")
    assert "The horizon may be the cause" in result.message
