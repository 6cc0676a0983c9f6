"""The base class of everything that the codec can encode. Importing it does not load NumPy."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True, eq=False)
class Record:
    """Base of all encodable dataclasses. A record's wire name and field names must never change."""

    kinds: ClassVar[dict[str, type["Record"]]] = {}
    """Every record class, by wire name."""
    wire_name: ClassVar[str] = "Record"
    """The name in messages and transcripts: the class name, unless `wire_name=` gives another."""

    def __init_subclass__(cls, wire_name: str = "") -> None:
        cls.wire_name = wire_name or cls.__name__
        if cls.wire_name in Record.kinds:
            raise TypeError(f"two records are called {cls.wire_name}")
        Record.kinds[cls.wire_name] = cls
