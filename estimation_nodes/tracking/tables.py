"""Tables: named tuples of arrays, or of other tables, that have one row for each item."""

from typing import Any, TypeVar

import numpy as np

from estimation_nodes.filters.arrays import Array

Table = TypeVar("Table", bound=tuple)


def wide(kind: type[Table]) -> type[Table]:
    """Gives a named tuple with many fields a `_replace` whose cost goes by the changes, and not by the fields."""
    places = {name: place for place, name in enumerate(kind._fields)}  # type: ignore[attr-defined]

    def replace(table: Table, /, **changes: Any) -> Table:
        fields = list(table)
        for name in changes:
            fields[places[name]] = changes[name]
        return tuple.__new__(kind, fields)

    kind._replace = replace  # type: ignore[attr-defined]
    return kind


def take(table: Table, which: Array | slice) -> Table:
    """The rows with these indices, flags or slice."""
    if isinstance(which, slice):
        return type(table)(*[take(each, which) if isinstance(each, tuple) else each[which] for each in table])
    rows = which.nonzero()[0] if which.dtype == bool else which
    return type(table)(*[take(each, rows) if isinstance(each, tuple) else each.take(rows, 0) for each in table])


def joined(*tables: Table) -> Table:
    columns = zip(*tables, strict=True)
    return type(tables[0])(*[joined(*each) if isinstance(each[0], tuple) else np.concatenate(each) for each in columns])


def replaced(array: Array, which: Any, values: Any) -> Array:
    """A copy, with `values` at the index `which`."""
    array = array.copy()
    array[which] = values
    return array
