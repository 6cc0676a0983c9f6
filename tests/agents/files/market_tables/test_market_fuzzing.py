"""Damaged market tables give a result or an input error, and never a traceback."""

import random

import pytest

import tieline
from helpers.table_files import write_folder

TABLES = {
    "orders": "order,period,zone,area,side,price,quantity\na,1,A,,sell,10,5\nb,1,B,,buy,30,4\n"
    "c,1,B,x,buy,20,2\nd,1,C,,sell,-5,1",
    "links": "period,link,from_zone,to_zone,capacity_forward,capacity_backward\n"
    "1,AB,A,B,3,3\n,BC,B,C,1,",
    "area_links": "zone,link,from_area,to_area,capacity_forward,capacity_backward\nB,in,B,x,1,1",
    "domain": "period,element,ram,A,B\n1,e,2,0.5,-0.5\n,f,3,-1,0",
    "bids": "bid,source,sink,price,quantity,round\nt,A,B,5,9,1\nu,B,C,2,9,",
}
CELLS = [
    "",
    "0",
    "-1",
    "2",
    "1e19",
    "1e-300",
    "inf",
    "nan",
    "A",
    "B",
    "D",
    "x",
    "buy",
    "1,5",
    '"',
    "é",
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_damaged_cells(tmp_path, seed):
    chance, answers = random.Random(seed), 0
    for trial in range(40):
        command, names = chance.choice(
            [
                ("couple", "orders links area_links domain"),
                ("split", "orders links"),
                ("auction", "bids links"),
            ]
        )
        tables = {
            name: [row.split(",") for row in TABLES[name].split("\n")] for name in names.split()
        }
        if command == "split":
            tables["orders"][3][3] = ""
        for _ in range(chance.randint(1, 2)):
            row = chance.choice(chance.choice(list(tables.values())))
            row[chance.randrange(len(row))] = chance.choice(CELLS)
        texts = {name: "\n".join(map(",".join, rows)) for name, rows in tables.items()}
        try:
            getattr(tieline, command)(
                write_folder(tmp_path / str(trial), **texts), runtime="local"
            ).to_dict()
        except tieline.InputError:
            continue
        answers += 1
    assert 0 < answers < 40
