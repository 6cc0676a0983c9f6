"""Sizes past which input is refused, so that a wrong file cannot exhaust memory."""

FILE_BYTES = 1_000_000_000
"""The largest file, on disk and after unpacking."""

ROWS = 20_000_000
CELLS = 120_000_000
"""The largest table. A year of Italian orders has 7 million rows and 34 million cells."""

CELL_CHARACTERS = 200
"""The longest cell in a column that is read."""

COLUMN_CHARACTERS = 600_000_000
"""Cap on rows times the longest cell of a text column, which a NumPy string array holds."""

HEADER_ROWS = 50
"""The header is among this many non-empty rows at the top."""

INFINITE = 1e20
"""Solvers treat anything this large as infinite, so the readers do too."""
