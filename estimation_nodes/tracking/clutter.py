"""The density of false plots, learnt from the nearest recent ones. It has no scale, so it suits any radar."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from estimation_nodes.filters.arrays import Array

_NEIGHBOURS = 10
_MEMORY = 1000  # plots; whole scans are kept, and at least the last
_MOST_SCANS = 200


class ClutterMap(NamedTuple):
    """Recent scans' unexplained plots, as rows of x, y and any further coordinates. Immutable."""

    scans: tuple[Array, ...] = ()

    def after(self, unexplained: Array) -> "ClutterMap":
        scans = (*self.scans[1 - _MOST_SCANS :], unexplained)
        newest_first = np.cumsum([len(scan) for scan in reversed(scans)])
        return ClutterMap(scans[-max(int(np.searchsorted(newest_first, _MEMORY, "right")), 1) :])

    @property
    def per_scan(self) -> float:
        return sum(map(len, self.scans)) / max(len(self.scans), 1)

    def densities(self, plots: Array, reach: float, widths: Array, spans: Array) -> Array:
        """At each plot: false plots a scan and square metre, then the density of each further coordinate.

        `reach` is the radar's range. For each coordinate, `widths` is the finest scale that means anything, and
        for each further one `spans` is the interval over which false plots may lie.
        """
        past = np.concatenate(self.scans) if self.scans else plots[:0]
        scans = max(len(self.scans), 1)
        # With nothing known, one false plot in all the scans so far.
        result = np.tile(np.r_[1 / (scans * math.pi * reach**2), 1 / spans], (len(plots), 1))
        if len(past) < 2:
            return result
        count = min(_NEIGHBOURS, len(past))
        radius = cKDTree(past[:, :2], balanced_tree=False, compact_nodes=False).query(plots[:, :2], [count])[0][:, 0]
        result[:, 0] = np.maximum(result[:, 0], (count - 1) / (scans * math.pi * (radius**2 + widths[0] ** 2)))
        for column in range(2, plots.shape[1]):
            values, width = np.sort(past[:, column]), widths[column]
            near = np.searchsorted(values, plots[:, column] + width) - np.searchsorted(values, plots[:, column] - width)
            known = np.count_nonzero(np.isfinite(values))
            result[:, column - 1] = (near / (2 * width) + _NEIGHBOURS / spans[column - 2]) / (known + _NEIGHBOURS)
        return result
