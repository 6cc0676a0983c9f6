import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_class_name_has_two_meanings():
    names = Counter(
        node.name
        for folder in ("protocol", "agents", "coordinator", "tieline")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert names["Border"] == 1
    assert [name for name, count in names.items() if count > 1] == []
