"""3-D tracks from the bearings of unsynchronised cameras and antennas."""

from estimation_nodes.estimators.bearings.paper import PaperTracker
from estimation_nodes.estimators.bearings.rig import Bearings, Rig
from estimation_nodes.estimators.bearings.settings import BearingSettings
from estimation_nodes.estimators.bearings.tracker import BearingTracker

__all__ = ["BearingSettings", "BearingTracker", "Bearings", "PaperTracker", "Rig"]
