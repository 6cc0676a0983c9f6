"""What bids and offers say, and the auction or the markets cannot honour, is named."""

import re
from pathlib import Path

import pandas as pd
import pytest

import tieline
from tieline.inputs import bundled
from tieline.inputs.partitioning import uncopied_column_notices


def add_columns(path, **columns):
    pd.read_csv(path).assign(**columns).to_csv(path, index=False)


@pytest.mark.parametrize("column", ["divisible", "All or nothing", "min_quantity", "block_id"])
@pytest.mark.parametrize(
    ("name", "table", "run"),
    [
        ("auction7", "bids", tieline.auction),
        ("auction7", "orders", lambda case: tieline.auction(case, pairing="proportional")),
        ("overlapping15", "offers", lambda case: tieline.share(case, method="central")),
    ],
)
def test_ignored_columns_are_named(tmp_path, name, table, run, column):
    case = bundled.copy(name, tmp_path / "case")
    add_columns(case / f"{table}.csv", **{column: 1}, currency="CHF", comment="x", empty="")
    for notices in (run(case).notices, uncopied_column_notices(tieline.load(case))):
        condition, other = (notice for notice in notices if "is ignored" in notice)
        assert f"{table}' column {column} is ignored" in condition
        assert "divisible and on its own" in condition
        assert other == f"The {table}' column currency is ignored."


def test_an_auction_names_the_areas_that_it_ignores(tmp_path):
    case = bundled.copy("auction7", tmp_path / "case")
    orders = pd.read_csv(case / "orders.csv")
    add_columns(case / "orders.csv", area=orders.zone + "_north")
    assert "column area is ignored" in " ".join(tieline.auction(case, pairing="hub:D").notices)


def test_offers_name_the_minimum_output_that_they_ignore(tmp_path):
    case = bundled.copy("overlapping15", tmp_path / "case")
    add_columns(case / "generators.csv", minimum=1)
    assert "minimum output of" in " ".join(tieline.share(case, method="central").notices)


def test_an_operator_refuses_offers_that_are_not_divisible(tmp_path):
    folders = tieline.partition("overlapping15", out=tmp_path / "case")
    add_columns(folders["A"] / "offers.csv", divisible="no")
    with pytest.raises(tieline.InputError, match="Zone A") as error:
        tieline.share(tmp_path / "case", runtime="local")
    log = Path(re.search(r"as (.+\.log) on its own node", str(error.value))[1])
    assert "'divisible' cannot be honoured" in log.read_text()
    log.unlink()
