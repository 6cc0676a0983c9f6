import pytest

import tieline
from tieline.inputs.atcs import read_atcs
from tieline.inputs.zoned_grid import ZonedGrid


@pytest.fixture
def limits(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    border = ZonedGrid.of(tieline.load("atc6").grid).border

    def of(rows):
        (tmp_path / "atcs.csv").write_text("from_zone,to_zone,mw\n" + rows)
        return read_atcs(border, "~/atcs.csv").tolist()

    return of


def test_a_file_gives_each_direction_its_own(limits):
    assert limits("z1,z2,100\nz2,z1,300\nz1,z2,100\n") == [[100], [300]]


def test_two_values_for_one_direction_are_refused(limits):
    with pytest.raises(tieline.InputError, match="row 3: mw '300' differs from row 2"):
        limits("z1,z2,100\nz1,z2,300\n")
