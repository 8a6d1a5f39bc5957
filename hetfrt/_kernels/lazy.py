"""Put off importing Numba until a kernel is needed."""

import importlib.util
from collections.abc import Callable
from typing import Any


def on_first_use(package: str) -> Callable[[str], Any]:
    """A ``__getattr__`` for the package, which imports a module when it is first named."""

    def import_module(name: str) -> Any:
        if importlib.util.find_spec(f"{package}.{name}") is None:
            raise AttributeError(name)
        return importlib.import_module(f"{package}.{name}")

    return import_module
