"""The equations, written once in Pyomo. Numbers in brackets are those of Martínez Gordón (2018)."""
