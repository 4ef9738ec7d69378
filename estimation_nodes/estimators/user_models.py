"""A model that a parameter names: a built-in one, `module:Class` or `file.py:Class`."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Collection
from typing import Any

from estimation_nodes.errors import InputError, nearest


def user_model(parameter: str, value: str, base: type, built_in: Collection[str], check: Callable[[Any], Any]) -> Any:
    """An instance of the user's subclass of `base`, which `check` has tried."""
    place, _, name = value.rpartition(":")
    if not place:
        closest = nearest(value, built_in)
        raise InputError(
            f"parameter {parameter} is {value!r}; the nearest built-in one is {closest}, and yours is module:Class"
        )
    try:
        kind = getattr(_imported(place), name)
        if base not in getattr(kind, "__mro__", ()):
            raise TypeError(f"{name} is no subclass of {base.__name__}")
        model = kind()
        check(model)
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"parameter {parameter}: {value} cannot be used ({type(error).__name__}: {error}); correct it"
        ) from None
    return model


def _imported(place: str) -> Any:
    if not place.endswith(".py"):
        return importlib.import_module(place)
    spec = importlib.util.spec_from_file_location("user_model", place)
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
