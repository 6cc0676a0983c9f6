import gzip
import subprocess
import sys

import pytest

from tieline_agents.files.tables import Choice, Number, Schema, TableSet, Text, value_limits
from tieline_protocol.errors import InputError

ORDERS = Schema(
    "orders",
    (
        Text("period", required=False, default="all"),
        Choice("side", {"buy": "buy", "bid": "buy", "sell": "sell"}),
        Number("price"),
        Number("quantity", required=False, default=1, negative=False),
    ),
)


def read(folder, text):
    (folder / "orders.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    tables = TableSet(folder)
    table = tables.read(ORDERS)
    tables.check()
    return table


def test_columns_defaults_and_source_rows(tmp_path):
    table = read(tmp_path, "Orders\nside,price,quantity\nBID,5,\n\nsell,-2e1,3\n")
    assert table.text("side").tolist() == ["buy", "sell"]
    assert table.text("period").tolist() == ["all", "all"]
    assert table.numbers("price").tolist() == [5, -20]
    assert table.numbers("quantity").tolist() == [1, 3]
    assert table.rows.tolist() == [3, 5]
    assert not table.has("period")


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("side,price\nbuy,1.234", 1.234),
        ("side\tprice\nbuy\t1.234", 1.234),
        ("side;price\nbuy;1,234\nbuy;0,5", 1.234),
        ("side;price\nbuy;1,234\nbuy;0.5", 1234),
        ("side;price\nbuy;1.234\nbuy;1.000.000", 1234),
        ("side;price;quantity\nbuy;1.234;2,5", 1234),
        ("side;price\nbuy;0,234", 0.234),
        ("side;price\nbuy;1234,567", 1234.567),
        ("side;price\nbuy;1'234.5", 1234.5),
        ("side;price\nbuy;1,5E+3", 1500),
    ],
)
def test_decimal_mark_follows_the_evidence(tmp_path, text, price):
    assert read(tmp_path, text).numbers("price")[0] == price


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('side,price\nbuy,"1,234"', "row 2: price '1,234' could mean 1234 or 1.234"),
        ("side;price\nbuy;7\nbuy;1.234", "row 3: price '1.234' could mean"),
        ("side;price\nbuy;1,234\nbuy;0,5\nbuy;0.5", "row 2: price '1,234' could mean"),
        ("side,price\nbuy,1,5", "row 2: the header has 2 cells and this row has 3"),
        ("side,price\nbuy", "row 2: the header has 2 cells and this row has 1"),
        ("side,price\nbuy,NaN", "row 2: price 'NaN' is not a number"),
        ("side,price\nbuy,1_0", "price '1_0' is not a number"),
        ("side,price\nbuy,1 2", "price '1 2' is not a number"),
        ("side,price\nbuy,inf", "price 'inf' is infinite"),
        ("side,price\nbuy,", "row 2: price is blank"),
        ("side,price\nhold,1", "side 'hold' is not understood. Use one of: buy, bid, sell"),
        ("side,price,quantitty\nbuy,1,2", "'quantitty'. Did you mean 'quantity'?"),
        ("side,price,quantity (kW)\nbuy,1,2", "Did you mean 'quantity'?"),
        ("side,price,Price\nbuy,1,2", "column 'price' appears twice"),
        ("side,amount\nbuy,1", "row 1: column 'price' is missing"),
        ("buy,1\nsell,2", "no header found"),
        ('side,price,note\nbuy,1,"a\nsell,2,b\n', "row 2: a quotation mark is never closed"),
        ("period,side,price\n\x1b[2J,buy,1", r"'\x1b[2J' holds a line break or a control"),
        (f"period,side,price\n{'x' * 201},buy,1", "over 200 characters"),
        ("\n", "the file is empty"),
        (b"PK\x03\x04", "a workbook or an archive"),
        (gzip.compress(b"side,price\nbuy,1", mtime=0)[:-6], "damaged or cut short"),
    ],
)
def test_faults_name_their_place(tmp_path, text, message):
    with pytest.raises(InputError, match=r"orders\.csv") as error:
        read(tmp_path, text)
    assert message in str(error.value)


def test_many_faults_are_counted_but_few_listed(tmp_path):
    with pytest.raises(InputError, match="1,001 problems") as error:
        read(tmp_path, "side,price,quantity\n" + "buy,x,1\n" * 1000 + "buy,1,-1")
    assert "row 1002: quantity '-1' is negative" in str(error.value)
    assert len(str(error.value).splitlines()) < 10


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "CELLS"])
def test_limits_apply_to_the_unpacked_file(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(value_limits, limit, 500)
    with pytest.raises(InputError, match="limit of"):
        read(tmp_path, gzip.compress(b"side,price\n" + b"buy,1\n" * 1000))


def test_two_files_for_one_table(tmp_path):
    (tmp_path / "orders.csv.gz").write_bytes(gzip.compress(b"side,price\n", mtime=0))
    with pytest.raises(InputError, match="are both the orders table"):
        read(tmp_path, "side,price\n")


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "format.csv").write_text("version\n2\n")
    with pytest.raises(InputError, match="newer than format 1"):
        TableSet(tmp_path)


def test_operators_nodes_import_nothing_heavy():
    code = "import sys, tieline_agents.files.tables; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "openpyxl", "pyomo", "ray", "tieline"} & set(loaded)
