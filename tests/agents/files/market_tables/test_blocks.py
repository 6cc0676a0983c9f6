import numpy as np
import pytest

import tieline
from tieline_agents.files.folder_digests import table_digests
from tieline_agents.files.partitions.own_orders import read_own_blocks, read_own_orders
from tieline_agents.files.tables import TableSet
from tieline_protocol.errors import InputError

HEADER = "block,zone,side,price,period,quantity,min_ratio,parent,group,area\n"
ORDERS = "period,zone,side,price,quantity\n1,A,buy,50,10\n2,A,buy,50,10\n1,B,sell,5,10\n"
LINKS = "link,from_zone,to_zone,capacity_forward,capacity_backward\nab,A,B,5,5\nac,A,C,5,5\n"
BOOK = """\
1,A,,,1,4,,,g,
2,C,bid,30,2,6,50%,,g,
1,,sell,20,2,0,0.25,,,
3,A,sell,25,2,7,,1.0,g,
"""


def written(folder, rows, header=HEADER, **tables):
    tables = {"orders": ORDERS, "links": LINKS, "blocks": header + rows} | tables
    for name, text in tables.items():
        if text:
            (folder / f"{name}.csv").write_text(text)
    return folder


def read(folder, rows, **tables):
    return tieline.load(written(folder, rows, **tables)).order_case


def test_a_term_on_one_row_counts_for_the_block(tmp_path):
    case = read(tmp_path, BOOK)
    terms = case.blocks.terms
    assert [case.network.zones[zone] for zone in terms.zone] == ["A", "C", "A"]
    assert terms.buy.tolist() == [False, True, False]
    assert terms.price.tolist() == [20, 30, 25]
    assert terms.min_ratio.tolist() == [0.25, 0.5, 1]
    assert terms.parent.tolist() == [-1, -1, 0]
    assert terms.group.tolist() == [0, 1, 0]
    assert case.blocks.quantity.toarray().tolist() == [[4, 0], [0, 6], [0, 7]]
    assert any("several zones use the group g" in notice for notice in case.notices)


def test_one_period_needs_no_column(tmp_path):
    orders = "period,zone,side,price,quantity\nnoon,A,buy,50,10\n"
    header = "block,zone,side,price,quantity\n"
    case = read(tmp_path, "b,A,sell,20,4\n", header=header, orders=orders)
    assert case.blocks.quantity.toarray().tolist() == [[4]]


def test_a_zone_of_a_domain_may_have_only_blocks(tmp_path):
    domain = "element,ram,A,B,C\nline,10,0.5,-0.5,0.1\n"
    case = read(tmp_path, "b,C,sell,20,1,4,,,,\n", links="", domain=domain)
    assert case.network.elements.ptdf[0, case.blocks.terms.zone[0]] == 0.1
    with pytest.raises(InputError, match="block 'b': zone 'X' has no orders"):
        read(tmp_path, "b,X,sell,20,1,4,,,,\n", links="", domain=domain)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,A,sell,21,2,4,,,,", "row 4, block 'b': price '21' differs from that in row 3"),
        ("b,B,sell,20,2,4,,,,", "row 4, block 'b': zone 'B' differs"),
        ("b,A,buy,20,2,4,,,,", "row 4, block 'b': side 'buy' differs"),
        ("b,A,sell,20,2,4,0.6,,,", "row 4, block 'b': min_ratio '0.6' differs"),
        ("b,A,sell,20,2,4,,b,,", "row 4, block 'b': parent 'b' differs"),
        ("b,A,sell,20,2,4,,,h,", "row 4, block 'b': group 'h' differs"),
        ("b,A,sell,20,1,4,,,,", "row 4, block 'b': period '1' is given twice, first in row 3"),
        ("b,A,sell,20,9,4,,,,", "row 4, block 'b': period '9' is not one of"),
        ("b,A,sell,20,,4,,,,", "row 4, block 'b': period is missing"),
        ("c,X,sell,20,1,4,,,,", "row 4, block 'c': zone 'X' has no orders"),
        ("c,A,sell,20,1,4,,x,,", "row 4, block 'c': parent 'x' is not a block"),
        ("c,B,sell,20,1,4,,a,,", "row 4, block 'c': parent 'a' is in zone A"),
        ("c,A,sell,20,1,4,,c,,", "row 4, block 'c': parent 'c' closes a cycle of parents: c -> c"),
        ("a,A,sell,20,2,4,,b,,", "row 4, block 'a': parent 'b' closes a cycle .*: a -> b -> a"),
        ("c,A,sell,20,1,4,1.5,,,", "row 4, block 'c': min_ratio '1.5' is not from 0 to 1"),
        ("c,A,sell,20,1,-4,,,,", "row 4, block 'c': quantity '-4' is negative"),
        ("c,A,sell,20,1,4,,,,north", "row 4, block 'c': area 'north' cannot be honoured"),
        ("c,A,sell,,1,4,,,,", "row 4, block 'c': price is blank in all"),
        ("c,A,sell,cheap,1,4,,,,", "row 4, block 'c': price 'cheap' is not a number"),
        (",A,sell,20,1,4,,,,", "row 4: block is blank"),
    ],
)
def test_a_fault_names_the_block_and_the_row(tmp_path, row, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, f"a,A,sell,20,1,4,,,,\nb,A,sell,20,1,4,0.5,a,g,\n{row}\n")
    assert "problems in the input" not in str(caught.value)


def test_an_unknown_column_is_named(tmp_path):
    header = "block,zone,side,price,period,quantity,loop,comment\n"
    case = read(tmp_path, "b,A,sell,20,1,4,x,y\n", header=header)
    assert case.notices == ("The blocks' column loop is ignored.",)


def test_partition_gives_each_zone_its_own_blocks(tmp_path):
    whole = read(tmp_path, BOOK)
    homes = tieline.partition(tmp_path, out=tmp_path / "out")
    assert {file.parent.name for file in (tmp_path / "out").rglob("blocks.csv")} == {"A", "C"}
    for number, zone in enumerate(whole.network.zones):
        tables = TableSet(homes[zone])
        assert read_own_orders(zone, tables, ("1", "2"))[1] == []
        own = read_own_blocks(zone, tables, ("1", "2"))
        meant = whole.blocks.take(np.flatnonzero(whole.blocks.terms.zone == number))
        for name in ("ids", "buy", "price", "min_ratio", "parent", "group_name"):
            assert getattr(own.terms, name).tolist() == getattr(meant.terms, name).tolist()
        assert np.array_equal(own.quantity.toarray(), meant.quantity.toarray())
    with pytest.raises(InputError, match="block '2': zone 'C' is not this operator's, A"):
        read_own_blocks("A", TableSet(homes["C"]), ("1", "2"))


def test_the_digest_follows_the_blocks_and_remembers_the_case_without(tmp_path):
    (without,) = table_digests(written(tmp_path, "", blocks=""))
    first = table_digests(written(tmp_path, BOOK))
    assert first[1:] == (without,)
    assert table_digests(written(tmp_path, BOOK.replace("25", "26")))[0] != first[0]
