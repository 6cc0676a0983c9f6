"""docs/first-study.md, held against a run of its example."""

import json
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import tieline

ROOT = Path(__file__).parent.parent
SOURCE = (ROOT / "docs" / "first-study.md").read_text(encoding="utf-8")
PAGE = " ".join(SOURCE.split())

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first_study")
    command = [sys.executable, ROOT / "examples" / "first_study.py", ".", "--pictures", "pictures"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "curve_error" in done.stdout
    return folder


def table(study, name, *index):
    return pd.read_csv(study / f"{name}.csv", index_col=list(index))


def answer(study, run):
    return json.loads((study / run / "result.json").read_text())


def test_the_commands_are_those_of_the_example(study):
    runs = re.findall(
        r"^tieline (dispatch|capacity|redispatch) (\S+) (.*) --out (\S+)$", SOURCE, re.M
    )
    assert {run for *_, run in runs} == {file.parent.name for file in study.glob("*/run.json")}
    for command, case, flags, run in runs:
        record = json.loads((study / run / "run.json").read_text())
        options = {"case": case, **dict(re.findall(r"--(\S+) (\S+)", flags))}
        assert record["command"] == command
        assert {name: record["settings"][name] for name in options} == options


def test_the_nodal_optimum(study):
    secure, intact = answer(study, "secure"), tieline.dispatch("day15", method="central")
    assert f"The first costs {intact.total_cost:,.0f} for" in PAGE
    assert f"all {secure['outages']} lines, the day costs {secure['total_cost']:,.0f}." in PAGE
    assert secure["skipped_outages"] == []
    worst = table(study, "secure/worst_outages", "outage", "line").sort_index()
    binding = worst[worst.mw.abs() > 0.999 * worst.emergency_capacity]
    cape = binding.loc["Cape-Cove", "Cape-Port"]
    assert f"only {cape.mw.max():.0f} MW, which holds it back in {len(cape)} hours" in PAGE
    across = binding.loc["Moor-City", "Ford-Vale"].iloc[0]
    assert (across.outage_zone, across.zone) == ("North", "East")
    assert f"Ford-Vale that reaches its {across.mw:.0f} MW" in PAGE


def test_the_capacities(study):
    domain = table(study, "capacity/domain", "element")
    assert not any(name.startswith("Cape") for name in domain.index)
    row = domain[domain.period == "h19"].loc["Moor-City forward after Port-Dale"]
    ptdfs = " | ".join(f"{row[zone]:.2f}" for zone in ("North", "East", "South"))
    assert f"| {row.name} | {row.ram:.0f} | {ptdfs} |" in PAGE
    assert f"North to South put {100 * (row.North - row.South):.0f} MW" in PAGE
    assert f"East to South put {100 * (row.East - row.South):.0f} MW" in PAGE
    assert f"may put {row.ram:.0f} MW there" in PAGE
    atcs = table(study, "capacity/atcs/links", "period", "link").capacity_forward["h19"]
    assert f"{atcs['North:South']:.0f} MW, and East may send it {atcs['East:South']:.0f} MW" in PAGE
    hour = re.search(r"Period (h\d\d) leaves", (study / "capacity" / "report.html").read_text())[1]
    assert f"the domain at `{hour}`" in PAGE


@pytest.mark.parametrize(("run", "name"), [("flow-based", "Flow-based"), ("atc", "ATCs")])
def test_the_markets_and_their_redispatch(study, run, name):
    south = table(study, f"{run}/market", "period", "zone").loc["h19", "South"]
    assert f"| {name} | {-south.net_position:,.0f} | {south.price:.0f} |" in PAGE
    day = answer(study, run)
    costs = " | ".join(f"{day[f'{part}_cost']:,.0f}" for part in ("market", "redispatch", "total"))
    excess = day["total_cost"] - day["nodal_cost"]
    assert f"| {name} | {costs} | {excess / day['nodal_cost']:.1%} |" in PAGE
    assert excess == pytest.approx(table(study, f"{run}/redispatch", "zone").premiums.sum(), 1e-5)
    wind = table(study, f"{run}/generation", "generator").move["Cape wind"].sum()
    assert f"wind down, by {-wind:,.0f} MWh" in PAGE


def test_who_pays(study):
    paid = table(study, "flow-based/redispatch", "zone").redispatch_cost.groupby("zone").sum()
    assert f"North pays {paid.North:,.0f} and East {paid.East:,.0f}, while" in PAGE
    assert f"South gets back {-paid.South:,.0f}." in PAGE


def test_what_is_disclosed(study):
    cost = answer(study, "private")["total_cost"]
    assert cost == pytest.approx(table(study, "flow-based/periods", "period").cost["h19"], 1e-4)
    assert f"about {round(cost, -3):,.0f}," in PAGE
    audit = tieline.audit(study / "private", case="day15")
    assert audit.converged
    assert (audit.zones.offer_prices_hit >= 1).all()
    transcript = (study / "private" / "transcript.bin").read_bytes()
    assert b"Moor-City" in transcript
    assert b"Cape-Port" not in transcript
    page = (study / "private" / "report.html").read_text()
    assert "are private, and in its operator" in page
    assert "Cape" not in page
    assert {"costs", "prices"} <= {file.stem for file in (study / "private").glob("*.svg")}


def test_the_pictures_say_what_a_fresh_run_says(study):
    def words(file):
        return [text.text for text in ElementTree.parse(file).findall(".//{*}text")]

    shown = re.findall(r"\]\(first-study/(\S+\.svg)\)", PAGE)
    assert sorted(shown) == sorted(file.name for file in (study / "pictures").iterdir())
    for name in shown:
        # Ticks, which have no letters, depend on the version of Matplotlib.
        ours, fresh = (
            {text for text in words(folder / name) if re.search(r"[A-Z]|\d,\d(?!\d\d,000)", text)}
            for folder in (ROOT / "docs" / "first-study", study / "pictures")
        )
        assert ours == fresh, "Run: python examples/first_study.py --pictures docs/first-study"
