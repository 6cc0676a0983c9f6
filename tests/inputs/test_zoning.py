from dataclasses import replace

import numpy as np
import pytest

from helpers.matpower_files import branch, bus, write_case
from helpers.table_files import write_tables
from tieline.inputs import load
from tieline_protocol.errors import InputError


def zones_of(source, zones=None):
    return load(source, zones=zones).grid.buses.zone.tolist()


def network(folder, size, pairs):
    branches = [branch(start + 1, end + 1) for start, end in pairs]
    return load(write_case(folder, bus=[bus(n + 1) for n in range(size)], branch=branches))


def test_areas_come_before_loss_zones_if_there_are_several(tmp_path):
    case = load(write_case(tmp_path, bus=[bus(1, area=5, zone=7), bus(2, area=6, zone=8)]))
    assert zones_of(case) == zones_of(load(case, zones=1), "area") == ["5", "6"]
    assert zones_of(case, "Zone") == ["7", "8"]
    assert zones_of(write_case(tmp_path, bus=[bus(1, zone=7), bus(2, zone=8)])) == ["7", "8"]


def test_table_cases(tmp_path):
    write_tables(tmp_path, buses="bus,area\nNA,a\n007,b\nMalmö,b\n")
    assert zones_of(tmp_path) == ["1"] * 3
    assert zones_of(tmp_path, "area") == ["a", "b", "b"]
    assert zones_of("atc6", "2") == list("111222")


@pytest.mark.parametrize(
    "text",
    [
        "2,NO\n1,NA",
        "bus,zone\n1,NA\n2,NO",
        "Zone;Bus\nNA;1\nNO;2",
        "node\tland\n1\tNA\n2\tNO\n9\tX",
    ],
)
def test_zone_file(tmp_path, text):
    (tmp_path / "zones.txt").write_text(text)
    assert zones_of(write_case(tmp_path), tmp_path / "zones.txt") == ["NA", "NO"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,a", "no zone for 1 of the buses: '2'"),
        ("1,a\n2,b\n1,c", "row 3: bus '1' is already used in row 1"),
        ("1,a\n2,", "row 2: zone is blank"),
    ],
)
def test_faulty_zone_file(tmp_path, text, message):
    (tmp_path / "zones.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load(write_case(tmp_path), zones=str(tmp_path / "zones.csv"))


@pytest.mark.parametrize(
    ("zones", "message"),
    [(0, "from 1 to 6"), ("7", "from 1 to 6"), ("area", "no column 'area'"), ("x", "no such file")],
)
def test_impossible_zones(zones, message):
    with pytest.raises(InputError, match=message):
        load("atc6", zones=zones)


def test_automatic_zones_cut_at_the_bottlenecks():
    assert zones_of("atc9", 3) == list("111222333")


@pytest.mark.parametrize("count", [1, 2, 3, 7, 16])
def test_automatic_zones_are_connected_balanced_and_repeatable(tmp_path, count):
    side = 20
    pairs = [(n, n + 1) for n in range(side**2) if (n + 1) % side]
    pairs += [(n, n + side) for n in range(side**2 - side)]
    case = network(tmp_path, side**2, pairs)
    grid = load(case, zones=count).grid
    zone = grid.buses.zone
    ties = zone[grid.lines.from_bus] != zone[grid.lines.to_bus]
    assert replace(grid, lines=grid.lines.take(~ties)).islands().max() + 1 == count
    sizes = np.unique(zone, return_counts=True)[1]
    assert sizes == pytest.approx([side**2 / count] * count, rel=0.25)
    assert ties.sum() <= 1.5 * 2 * side * (np.sqrt(count) - 1)  # Against square blocks.
    assert zones_of(case, count) == zone.tolist()


@pytest.mark.parametrize("count", range(1, 10))
def test_a_star_with_islands_gets_every_number_of_zones(tmp_path, count):
    case = network(tmp_path, 9, [(0, n) for n in range(1, 6)] + [(6, 7)])
    assert len(load(case, zones=count).grid.zones) == count
