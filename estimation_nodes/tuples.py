"""Quick ways to make the named tuples that every measurement replaces."""

from typing import Any, TypeVar

Named = TypeVar("Named", bound=tuple)

new_tuple = tuple.__new__
"""`new_tuple(Kind, fields)` takes half the time of `Kind(*fields)`, but has no defaults and does not count them."""


def wide(kind: type[Named]) -> type[Named]:
    """Gives a named tuple with many fields a `_replace` whose cost goes by the changes, and not by the fields."""
    places = {name: place for place, name in enumerate(kind._fields)}  # type: ignore[attr-defined]

    def replace(old: Named, /, **changes: Any) -> Named:
        fields = list(old)
        for name in changes:
            fields[places[name]] = changes[name]
        return new_tuple(kind, fields)

    kind._replace = replace  # type: ignore[attr-defined]
    return kind
