"""The columns of a PointCloud2."""

from collections.abc import Collection
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


def columns(cloud: Any, wanted: Collection[str]) -> dict[str, np.ndarray]:
    """Those of the `wanted` fields that it has, by lower-case name, as floats."""
    data = np.frombuffer(cloud.data, np.uint8)
    # Some drivers leave row_step at zero.
    strides = (max(cloud.row_step, cloud.width * cloud.point_step), cloud.point_step)
    found = {}
    for field in cloud.fields:
        name = field.name.lower()
        if name in wanted:
            try:
                kind = np.dtype((">" if cloud.is_bigendian else "<") + _TYPES[field.datatype])
                if field.offset + kind.itemsize > cloud.point_step:
                    raise ValueError
                values = np.ndarray((cloud.height, cloud.width), kind, data.data, field.offset, strides)
            except (KeyError, TypeError, ValueError):
                raise Rejected("bad_shape", f"field {name} does not fit the cloud's {data.size} bytes") from None
            with np.errstate(invalid="ignore"):
                found[name] = values.astype(float).ravel()
    return found
