import pytest

import tieline
from helpers.table_files import write_folder
from tieline.output.reports.highlights import highlights
from tieline.output.reports.pictures import pictures
from tieline.output.reports.redispatch_figures import cost_steps
from tieline.output.reports.terminal import print_summary

PERIODS = {
    "periods": "period,hours,weight\nnight,2,6\nday,1,5",
    "loads-demand": "period,d\nnight,100\nday,90",
}


def two_lines(folder, local=99, limit=60, **more):
    """Either line must carry the whole import alone. The set points import all 100 MW."""
    return write_folder(
        folder / "case",
        buses="bus,zone\na,A\nb,B",
        lines="line,from_bus,to_bus,reactance,capacity,emergency_capacity\n"
        f"weak,a,b,0.1,200,{limit}\n<strong>,a,b,0.1,200,200",
        generators=f"generator,bus,capacity,cost,output\ng,a,200,10,100\nh,b,{local},30,0",
        loads="load,bus,demand\nd,b,100",
        **more,
    )


def names(result):
    return [picture.name for picture in pictures(result)]


def test_overloads_lead_the_terminal_and_the_page(tmp_path, capsys):
    case, out = two_lines(tmp_path, local=15), tmp_path / "run"
    result = tieline.dispatch(case, method="central", outages="all", overload_cost=99, out=out)
    (highlight,) = highlights(result)
    assert (highlight.columns["line"], highlight.columns["outage"]) == (["weak"], ["<strong>"])
    assert highlight.columns["overload"] == pytest.approx([25])
    print_summary(result)
    page = (out / "report.html").read_text()
    for text in (capsys.readouterr().out, page):
        assert text.index("Worst overloads") < text.index("25.00", text.index("Worst overloads"))
        assert text.index("1 outage can overload 1 line.") < text.index("Net export")
    assert "<strong>" not in page
    assert "+25.00" in (out / "outage_flows.svg").read_text()
    assert "Here that is always weak." in page


@pytest.mark.parametrize("method", ["central", "admm"])
def test_without_overloads_the_binding_outages_are_shown(tmp_path, method):
    case = two_lines(tmp_path, **PERIODS)
    result = tieline.dispatch(case, method=method, outages="all", runtime="local")
    (highlight,) = highlights(result)
    assert highlight.title == "Binding N-1 constraints"
    assert (highlight.columns["line"], highlight.columns["periods"]) == (["weak"], [2])
    assert names(result)[:3] == ["outage_flows", "outage_periods", "prices"]


@pytest.mark.parametrize("limit", [105, 200])
def test_a_grid_with_room_says_so_and_draws_no_moves(tmp_path, limit):
    result = tieline.redispatch(two_lines(tmp_path, limit=limit), method="central")
    assert highlights(result)[1].note == "No outage takes a line to its emergency capacity."
    assert names(result) == ["costs", "zones"]


def test_a_line_with_no_emergency_capacity(tmp_path):
    case = two_lines(tmp_path, local=15, limit=0, **PERIODS)
    result = tieline.dispatch(case, method="central", outages="all", overload_cost=99)
    assert names(result)[:3] == ["outage_flows", "worst_outages", "outage_periods"]


def test_totals_by_zone_count_energy_by_hours_and_cost_by_weight(tmp_path):
    case = two_lines(tmp_path, local=15, **PERIODS)
    result = tieline.redispatch(case, method="central", overload_cost=99, premium=1)
    totals = highlights(result)[0].columns
    assert totals["up_mwh"] == pytest.approx([0, 2 * 15 + 15], abs=1e-5)
    assert totals["down_mwh"] == pytest.approx([2 * 15 + 25, 0], abs=1e-5)
    assert dict(cost_steps(result)) == pytest.approx(
        {
            "Operator of A": (6 * 15 + 5 * 25) * (1 - 10),
            "Operator of B": 11 * 15 * (30 + 1),
            "Overloads": (6 * 25 + 5 * 15) * 99,
        }
    )
    assert names(result)[:3] == ["costs", "moves", "moves_by_period"]


def test_a_partitioned_case_shows_only_totals(tmp_path):
    tieline.partition(two_lines(tmp_path, local=15), out=tmp_path / "parts")
    result = tieline.redispatch(
        tmp_path / "parts", method="newton", overload_cost=99, premium=1, runtime="local"
    )
    assert [highlight.columns for highlight in highlights(result)] == [{}, {}]
    steps = {"All operators": 15 * (30 - 10 + 2), "Overloads": 25 * 99}
    assert dict(cost_steps(result)) == pytest.approx(steps, 1e-4)
    assert names(result) == ["costs", "convergence", "zones"]


def test_a_run_without_an_answer_has_no_findings(tmp_path):
    result = tieline.redispatch(two_lines(tmp_path, local=15), method="central")
    assert result.status == "infeasible"
    assert highlights(result) == names(result) == []
