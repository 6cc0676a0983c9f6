import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = [
    path
    for folder in ("protocol", "numerics", "agents", "coordinator", "tieline")
    for path in (ROOT / folder).rglob("*.py")
]


def test_no_class_name_has_two_meanings():
    names = Counter(
        node.name
        for path in SOURCES
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert names["Border"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_no_two_modules_have_the_same_name():
    names = Counter(path.stem for path in SOURCES if path.stem != "__init__")
    assert names["border"] == 1
    assert [name for name, count in names.items() if count > 1] == []
