"""Find out which modules an agent's factory would import into an actor."""

import io
import pickle
import sys
from collections.abc import Iterable
from types import FunctionType
from typing import Any

_PACKAGES = {"tieline", "tieline_agents", "tieline_numerics", "tieline_protocol"}
_LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}


class _ModuleFinder(pickle.Pickler):
    def __init__(self) -> None:
        super().__init__(io.BytesIO(), protocol=5, buffer_callback=lambda _: None)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        definition = value if isinstance(value, type | FunctionType) else type(value)
        self.modules.add(module := definition.__module__ or "__main__")
        return (str, ()) if runs_user_code([module]) else NotImplemented


def modules_of(factory: object) -> set[str]:
    """Return the modules of the factory's classes and functions, not looking into user objects."""
    finder = _ModuleFinder()
    try:
        finder.dump(factory)
    except (pickle.PicklingError, AttributeError, TypeError):
        finder.modules.add("__main__")  # It holds something that only cloudpickle can send.
    return finder.modules


def runs_user_code(modules: Iterable[str]) -> bool:
    return not {module.partition(".")[0] for module in modules} <= _PACKAGES | _LIBRARIES


def tieline_modules(modules: Iterable[str]) -> list[str]:
    return sorted(module for module in modules if module.partition(".")[0] in _PACKAGES)
