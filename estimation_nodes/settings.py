"""Settings, declared once. ROS parameters, `-p`, validation and the docs' tables all come from the declaration."""

import copy
import dataclasses
import json
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from estimation_nodes.errors import InputError, nearest

TOPIC_NAME = r"(?a)[A-Za-z]\w*(/[A-Za-z]\w*)*"

S = TypeVar("S", bound="Settings")


@dataclass(frozen=True)
class Declaration:
    """One setting. The default gives its type: bool, int, float, str, or a tuple for a list of numbers."""

    default: Any
    meaning: str
    unit: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    choices: tuple[Any, ...] = ()
    live: bool = False
    names: bool = False
    """The list holds names, not numbers."""

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "text"
        if self.names:
            return "a list of names"
        noun = "a whole number" if isinstance(self.default, int) else "a number"
        if isinstance(self.default, tuple):
            noun = f"a list of {len(self.default)} numbers" if self.default else "a list of numbers"
        low, high = self.limits
        return noun if math.isinf(low) else f"{noun} from {low:g} to {high:g}"

    def check(self, name: str, value: Any) -> Any:
        """`value` in the declared type."""
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            unit = f" ({self.unit})" if self.unit else ""
            mark = ", with a decimal point" * bool(isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value))
            raise InputError(f"parameter {name} is {value!r:.80}; give {self.allowed}{unit}{mark}") from None

    def _convert(self, value: Any) -> Any:
        if isinstance(self.default, bool | str):
            if not isinstance(value, type(self.default)) or (self.choices and value not in self.choices):
                raise ValueError
            return value
        if isinstance(self.default, tuple):
            if isinstance(value, str | Mapping) or (self.default and len(value) != len(self.default)):
                raise ValueError
            if self.names and not all(re.fullmatch(TOPIC_NAME, item) for item in value):
                raise ValueError
            return tuple(value) if self.names else tuple(self._number(item) for item in value)
        number = self._number(value)
        if isinstance(self.default, int):
            if not number.is_integer() or (self.choices and number not in self.choices):
                raise ValueError
            return int(number)
        return number

    def _number(self, value: Any) -> float:
        # Text is tried because YAML 1.1 reads 1e-3 as a string.
        if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | str):
            raise TypeError
        number = float(value)
        if not (math.isfinite(number) and self.limits[0] <= number <= self.limits[1]):
            raise ValueError
        return number


def setting(default: Any, meaning: str, unit: str = "", **rules: Any) -> Any:
    """Declare a field of a `Settings` dataclass; `rules` are the other fields of `Declaration`."""
    return dataclasses.field(default=default, metadata={"declaration": Declaration(default, meaning, unit, **rules)})


def group(kind: type["Settings"], meaning: str) -> Any:
    """Declare a field that holds, for each named sensor, its own values of the settings of `kind`.

    The parameter `field.name.setting` is the entry `[name][setting]`.
    """
    return dataclasses.field(default_factory=dict, metadata={"group": kind, "meaning": meaning})


def _marked(kind: type, mark: str) -> dict[str, Any]:
    return {field.name: field.metadata[mark] for field in dataclasses.fields(kind) if mark in field.metadata}


def declarations(kind: type) -> dict[str, Declaration]:
    return _marked(kind, "declaration")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """An immutable set of settings that is valid once it exists."""

    def __post_init__(self) -> None:
        for name, declaration in declarations(type(self)).items():
            object.__setattr__(self, name, declaration.check(name, getattr(self, name)))
        for field, kind in _marked(type(self), "group").items():
            members = {
                member: {name: _checked(kind, f"{field}.{member}.", name, value) for name, value in values.items()}
                for member, values in _members(field, getattr(self, field)).items()
            }
            object.__setattr__(self, field, members)

    def updated(self: S, parameters: Mapping[str, Any]) -> S:
        """A copy with `parameters` in place of the present values."""
        changes = {field: copy.deepcopy(getattr(self, field)) for field in _marked(type(self), "group")}
        groups = list(changes)
        for key, value in parameters.items():
            field, _, rest = key.partition(".")
            member, _, name = rest.rpartition(".")
            if field in groups and member:
                changes[field].setdefault(member, {})[name] = value
            elif key in groups:
                for member, values in _members(key, value).items():
                    changes[key].setdefault(member, {}).update(values)
            else:
                changes[key] = _checked(type(self), "", key, value)
        return dataclasses.replace(self, **changes)

    def member(self, field: str, name: str) -> Any:
        """The settings of one sensor of a group: its own values, else those of the same name here, else defaults."""
        kind = _marked(type(self), "group")[field]
        shared = {key: getattr(self, key) for key in declarations(kind) if hasattr(self, key)}
        return kind(**shared | dict(getattr(self, field).get(name, {})))

    def parameters(self) -> dict[str, tuple[Declaration, Any]]:
        """Each parameter's declaration and value, by name."""
        found = {name: (declaration, getattr(self, name)) for name, declaration in declarations(type(self)).items()}
        for field, kind in _marked(type(self), "group").items():
            for member, values in getattr(self, field).items():
                found |= {f"{field}.{member}.{key}": (declarations(kind)[key], value) for key, value in values.items()}
        return found


def _members(field: str, value: Any) -> Mapping[str, Mapping[str, Any]]:
    if not (isinstance(value, Mapping) and all(isinstance(each, Mapping) for each in value.values())):
        raise InputError(f"parameter {field} is {value!r:.80}; give {field}.NAME.SETTING, or a mapping for each name")
    return value


def _checked(kind: type, prefix: str, name: str, value: Any) -> Any:
    declared = declarations(kind)
    if name not in declared:
        valid = [
            *declared,
            *(f"{field}.NAME.{key}" for field, each in _marked(kind, "group").items() for key in declarations(each)),
        ]
        raise InputError(f"unknown parameter {prefix}{name}; the nearest valid one is {prefix}{nearest(name, valid)}")
    return declared[name].check(prefix + name, value)


def reference_table(kind: type[Settings]) -> str:
    """The settings as a Markdown table."""
    lines = ["| Parameter | Default | Takes | Meaning |", "|---|---|---|---|"]
    for name, declaration in declarations(kind).items():
        default = json.dumps(declaration.default).strip('"') or '""'
        takes = f"{declaration.allowed.removeprefix('a number from ').removeprefix('one of ')} {declaration.unit}"
        live = " Can change while the node runs." * declaration.live
        lines.append(f"| `{name}` | `{default}` | {takes.strip()} | {declaration.meaning}{live} |")
    lines += [f"| `{field}.NAME.*` | | | {meaning} |" for field, meaning in _marked(kind, "meaning").items()]
    return "\n".join(lines)
