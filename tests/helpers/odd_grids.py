"""One tiny case per oddity of real MATPOWER files, with an answer worked out by hand.

Unless a case says otherwise, bus 1 (area 1) has power at 10, and bus 2 (area 2) has power at 30
and 100 MW of load. A reactance of 0.1 carries 1000 MW per radian.
"""

from math import degrees

from helpers.matpower_files import branch, bus, dcline, gen, linear, piecewise, polynomial

CHAIN = [bus(1), bus(2, 100, area=2), bus(3)]

# Name: (parts of the file, total cost, flows by line).
ODD_GRIDS = {
    "rating 0 and tap 0": ({}, 1000, {"1": 100}),
    "congested tie": ({"branch": [branch(1, 2, rating=60)]}, 600 + 1200, {"1": 60}),
    "bus numbers with gaps": (
        {
            "bus": [bus(900, 100, area=2), bus(17)],
            "gen": [gen(17), gen(900)],
            "branch": [branch(900, 17)],
        },
        1000,
        {"1": -100},
    ),
    "bus out of service": (
        {
            "bus": [bus(1), bus(2, 100, area=2), bus(3, 50, kind=4)],
            "gen": [gen(3), gen(1)],
            "branch": [branch(3, 2), branch(1, 2)],
        },
        3000,
        {"2": 100},
    ),
    "branch out of service": (
        {"branch": [branch(1, 2, status=0), branch(1, 2, rating=60)]},
        600 + 1200,
        {"2": 60},
    ),
    "generator out of service": ({"gen": [gen(1, status=0), gen(2)]}, 3000, {"1": 0}),
    # Flows divide 3 to 1, so the first line is full at a transfer of 80.
    "parallel lines": (
        {"branch": [branch(1, 2, rating=60), branch(2, 1, 0.3)]},
        800 + 600,
        {"1": 60, "2": -20},
    ),
    "tap": ({"branch": [branch(1, 2), branch(1, 2, tap=1.5)]}, 1000, {"1": 60, "2": 40}),
    # A shift of 0.02 radians holds the second line 20 MW below the first.
    "phase shifter on a tie": (
        {"branch": [branch(1, 2, rating=50), branch(1, 2, shift=degrees(0.02))]},
        800 + 600,
        {"1": 50, "2": 30},
    ),
    # Both paths have reactance 0.1, and the same shift acts on the path through bus 3.
    "phase shifter inside a zone": (
        {
            "bus": CHAIN,
            "branch": [
                branch(1, 2, rating=50),
                branch(1, 3, 0.05, shift=degrees(0.02)),
                branch(3, 2, 0.05),
            ],
        },
        800 + 600,
        {"1": 50, "2": 30, "3": 30},
    ),
    # The path through bus 3 has reactance 0.4 - 0.1, three times that of the direct line.
    "negative reactance inside a zone": (
        {"bus": CHAIN, "branch": [branch(1, 2, rating=60), branch(1, 3, -0.1), branch(3, 2, 0.4)]},
        800 + 600,
        {"1": 60, "2": 20},
    ),
    "negative reactance on a tie": (
        {"bus": CHAIN, "branch": [branch(1, 2, rating=60), branch(1, 3, 0.4), branch(3, 2, -0.1)]},
        800 + 600,
        {"1": 60, "3": 20},
    ),
    "zero reactance inside a zone": (
        {"bus": CHAIN, "branch": [branch(1, 2), branch(1, 3, 0, rating=20), branch(3, 2, 0.3)]},
        800 + 600,
        {"1": 60, "2": 20},
    ),
    "zero reactance on a tie": (
        {"branch": [branch(1, 2), branch(1, 2, 0, rating=60)]},
        600 + 1200,
        {"1": 0, "2": 60},
    ),
    "shunt": ({"bus": [bus(1), bus(2, 100, area=2, shunt=5)]}, 1050, {"1": 105}),
    "negative load": ({"bus": [bus(1, -30), bus(2, 100, area=2)]}, 700, {"1": 100}),
    "minimum output": ({"gen": [gen(1), gen(2, minimum=25)]}, 750 + 750, {"1": 75}),
    # The marginal cost 10 + 0.4 p reaches 30 at 50 MW.
    "quadratic cost": (
        {"gencost": [polynomial(0.2, 10, 0), linear(30)]},
        500 + 500 + 1500,
        {"1": 50},
    ),
    "constant costs": ({"gencost": [polynomial(10, 70), polynomial(30, 5)]}, 1075, {"1": 100}),
    # The slope rises from 10 to 50 at 40 MW. The second row is padded to the first's width.
    "piecewise cost": (
        {"gencost": [piecewise((0, 0), (40, 400), (140, 5400)), piecewise((0, 0), (100, 3000))]},
        400 + 1800,
        {"1": 40},
    ),
    "piecewise cost dented by rounding": (
        {"gencost": [piecewise((0, 0), (30, 300), (60, 599.99), (160, 5600)), linear(30)]},
        600 + 1200,
        {"1": 60},
    ),
    "dc line beside a tie": (
        {"branch": [branch(1, 2, rating=20)], "dcline": [dcline(1, 2, -50, 50)]},
        700 + 900,
        {"1": 20, "dc1": 50},
    ),
    # Of 50 MW sent at 10 + 2, 50 - 1 - 5 arrive.
    "dc line with losses and a cost": (
        {
            "branch": [],
            "dcline": [dcline(1, 2, 0, 50, loss_fixed=1, loss_rate=0.1)],
            "dclinecost": [linear(2)],
        },
        600 + 56 * 30,
        {"dc1": 50},
    ),
    "comments and cell arrays": (
        {"extra": "% mpc.gen = [];\nmpc.bus_name = {\n'50% ]';\n'O''Hare';\n};"},
        1000,
        {"1": 100},
    ),
    "two islands that both span the zones": (
        {
            "bus": [*CHAIN, bus(4, 40, area=2)],
            "gen": [gen(1), gen(3)],
            "branch": [branch(1, 2), branch(3, 4)],
        },
        1000 + 1200,
        {"1": 100, "2": 40},
    ),
    "zone in two pieces around a zone with no generator": (
        {"bus": CHAIN, "gen": [gen(1), gen(3)], "branch": [branch(1, 2, rating=70), branch(3, 2)]},
        700 + 900,
        {"1": 70, "2": 30},
    ),
    "zone with no tie": (
        {
            "bus": [bus(1), bus(2, 100, area=2), bus(3, 10, area=3)],
            "gen": [gen(1), gen(3)],
        },
        1000 + 300,
        {"1": 100},
    ),
    "no ties at all": ({"branch": []}, 3000, {}),
}
