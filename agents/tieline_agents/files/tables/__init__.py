"""The one reader of input tables, for a whole case or for the part that an operator holds."""

from tieline_agents.files.tables.problems import Problems
from tieline_agents.files.tables.schema import Choice, Flag, Number, Schema, Text
from tieline_agents.files.tables.table import Table
from tieline_agents.files.tables.table_set import TABLE_NAMES, TableSet, read_table

__all__ = [
    "TABLE_NAMES",
    "Choice",
    "Flag",
    "Number",
    "Problems",
    "Schema",
    "Table",
    "TableSet",
    "Text",
    "read_table",
]
