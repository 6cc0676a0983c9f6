"""Which code a factory would bring into an actor."""

import io
import pickle
import sys
from collections.abc import Iterable
from types import FunctionType
from typing import Any

_OWN = {"tieline", "tieline_agents", "tieline_protocol"}
_LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}


class _Finder(pickle.Pickler):
    def __init__(self) -> None:
        super().__init__(io.BytesIO(), protocol=5, buffer_callback=lambda _: None)
        self.modules: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        module = (thing if isinstance(thing, type | FunctionType) else type(thing)).__module__
        self.modules.add(module or "__main__")
        return (str, ()) if is_foreign([module or "__main__"]) else NotImplemented


def modules_of(factory: object) -> set[str]:
    """Those of its classes and functions. The caller's own objects are not looked into."""
    finder = _Finder()
    try:
        finder.dump(factory)
    except (pickle.PicklingError, AttributeError, TypeError):
        finder.modules.add("__main__")  # It holds something that only cloudpickle can send.
    return finder.modules


def is_foreign(modules: Iterable[str]) -> bool:
    return not {module.partition(".")[0] for module in modules} <= _OWN | _LIBRARIES


def own(modules: Iterable[str]) -> list[str]:
    return sorted(module for module in modules if module.partition(".")[0] in _OWN)
