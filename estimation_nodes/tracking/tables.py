"""Tables: named tuples of arrays, or of other tables, that have one row for each item."""

from typing import Any, TypeVar

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tuples import new_tuple

Table = TypeVar("Table", bound=tuple)


def take(table: Table, which: Array | slice) -> Table:
    """The rows with these indices, flags or slice."""
    if isinstance(which, slice):
        return type(table)(*[take(each, which) if isinstance(each, tuple) else each[which] for each in table])
    rows = which.nonzero()[0] if which.dtype == bool else which
    return new_tuple(
        type(table), [take(each, rows) if isinstance(each, tuple) else each.take(rows, 0) for each in table]
    )


def joined(*tables: Table) -> Table:
    columns = zip(*tables, strict=True)
    return type(tables[0])(*[joined(*each) if isinstance(each[0], tuple) else np.concatenate(each) for each in columns])


def replaced(array: Array, which: Any, values: Any) -> Array:
    """A copy, with `values` at the index `which`."""
    array = array.copy()
    array[which] = values
    return array
