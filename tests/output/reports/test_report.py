import csv
import os
import shutil
from xml.etree import ElementTree

import pytest
from matplotlib.colors import to_hex
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

import tieline
from helpers.case_files import PERIODS
from helpers.commands import run_tieline
from helpers.table_files import write_folder
from tieline.output.reports.pictures import pictures

SCRIPT = "<script>document.title='run'</script>"
FORMULA = "=HYPERLINK(1)"
MARKUP = "[red]$\\frac$[/]"
LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward\n"


@pytest.fixture
def odd_names(tmp_path):
    return write_folder(
        tmp_path / "case",
        buses=f"bus,zone\na,{SCRIPT}\nb,{FORMULA}\nc,{MARKUP}",
        lines="line,from_bus,to_bus,reactance,capacity\n@ab,a,b,0.1,50\n-bc,b,c,0.1,90",
        generators="generator,bus,capacity,cost\n+g,a,99,10\n-1,c,99,30",
        loads="load,bus,demand\nd,b,80",
    )


@pytest.mark.slow
def test_users_text_stays_text(odd_names, tmp_path):
    done = run_tieline("dispatch", odd_names, "--runtime", "local", "--out", tmp_path / "run")
    assert all(name in done.stdout for name in (SCRIPT, FORMULA, MARKUP))
    assert "<script" not in (tmp_path / "run" / "report.html").read_text()
    with (tmp_path / "run" / "generation.csv").open() as file:
        assert [row[0] for row in csv.reader(file)] == ["generator", "'+g", "-1"]
    assert f"'{FORMULA}" in (tmp_path / "run" / "zones.csv").read_text()
    assert MARKUP in "".join(
        ElementTree.parse(tmp_path / "run" / "accounts.svg").getroot().itertext()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "case", "options", "figures"),
    [
        ("atc", "atc9", {}, "convergence zones accounts"),
        ("atc", "atc9", {"max_rounds": 3}, "convergence"),
        ("dispatch", PERIODS / "linked", {"method": "central"}, "prices supply tie_flows storage"),
        ("atc", PERIODS / "unlinked", {"method": "central"}, "atcs prices tie_flows"),
        ("couple", "dmc3", {}, "convergence zones accounts curves"),
        ("share", "overlapping15", {}, "convergence zones accounts line_shares"),
        (
            "auction",
            "auction7",
            {"cap": (3000, 50), "incumbent": (40, 50, 0.5, 900)},
            "zones accounts charges incumbent",
        ),
        ("sweep_rho", "atc6", {"values": [0.01, 0.1]}, "rounds_against_rho"),
        ("sweep_atc", "atc6", {"values": [0, 100, 300]}, "system_cost zone_costs"),
    ],
)
def test_each_design_has_its_figures(tmp_path, command, case, options, figures):
    getattr(tieline, command)(case, runtime="local", out=tmp_path, **options)
    assert {file.stem for file in tmp_path.glob("*.svg")} == set(figures.split())
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == len(figures.split())
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]


@pytest.mark.parametrize("mw", [1e-4, 1e4])
@pytest.mark.parametrize(("capacity", "red"), [(5, True), (6, False)])
def test_only_a_full_link_is_red_in_any_units(tmp_path, mw, capacity, red):
    case = write_folder(
        tmp_path,
        orders=f"zone,side,price,quantity\nA,sell,10,{5 * mw}\nB,buy,50,{5 * mw}",
        links=f"{LINKS}AB,A,B,{capacity * mw},0",
    )
    diagram = next(item for item in pictures(tieline.split(case)) if item.name == "zones")
    (arrow,) = diagram.figure.axes[0].patches
    assert (to_hex(arrow.get_edgecolor()) == "#c0392b") == red


def test_a_period_in_which_only_a_plugged_in_market_has_orders_draws_no_curves(tmp_path):
    class Elastic:
        def export_range(self, period):
            return -100, 100

        def clear(self, period, export):
            return tieline.Clearing(-50 * export, 50, 50, max(export, 0), max(-export, 0))

    case = write_folder(
        tmp_path,
        orders="period,zone,side,price,quantity\n1,A,sell,10,5\n2,B,buy,50,5",
        links=f"{LINKS}AB,A,B,4,4",
    )
    result = tieline.couple(case, markets={"A": Elastic()}, runtime="local")
    names = {picture.name for picture in pictures(result)}
    assert "zones" in names
    assert "curves" not in names


def test_many_stores_and_timestamps_stay_readable(tmp_path):
    times = [f"2024-03-0{4 + hour // 24} {hour % 24:02}:00:00+01:00" for hour in range(48)]
    case = write_folder(
        tmp_path / "case",
        buses="bus,zone\na,A",
        lines="line,from_bus,to_bus,reactance,capacity",
        generators="generator,bus,capacity,cost\ng,a,99,10",
        loads="load,bus,demand\nd,a,80",
        periods="\n".join(["period", *times]),
        storage="storage,bus,charge_capacity,discharge_capacity,energy_capacity\n"
        + "\n".join(f"cell{number},a,1,1,4" for number in range(35)),
    )
    tieline.dispatch(case, method="central", out=tmp_path / "run")
    figure = ElementTree.parse(tmp_path / "run" / "storage.svg").getroot()
    words = "".join(figure.itertext()).split()
    assert sum(word.startswith("cell") for word in words) == 30
    assert [word for word in words if word.endswith(":00")][:4] == [
        "00:00",
        "06:00",
        "12:00",
        "18:00",
    ]
    assert "Of 35, these are the 30" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.slow
def test_the_report_in_a_browser(odd_names, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not (browser and shutil.which("chromedriver")):
        pytest.skip("needs Chromium and chromedriver on the PATH")
    tieline.dispatch(odd_names, runtime="local", out=tmp_path / "run")
    alone = shutil.move(tmp_path / "run" / "report.html", tmp_path)
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync disable-dev-shm-usage window-size=500,900"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, Service(shutil.which("chromedriver"))) as page:
        page.get(f"file://{alone}")
        ask = page.execute_script
        assert page.title == "Dispatch: case"
        assert SCRIPT in ask("return document.body.innerText")
        assert ask("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
        assert ask("return performance.getEntriesByType('resource').length") == 0
        assert ask("return document.documentElement.scrollWidth <= innerWidth")
