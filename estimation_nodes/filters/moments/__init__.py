"""Nonlinear filtering with higher posterior moments (Kosachev, Chugai and Rybakov, 2019).

Points are arrays of shape (dimension, count), so that `x[0]` is the first component of them all.
"""

from estimation_nodes.filters.moments.filter import MomentFilter
from estimation_nodes.filters.moments.model import DiffusionModel

__all__ = ["DiffusionModel", "MomentFilter"]
