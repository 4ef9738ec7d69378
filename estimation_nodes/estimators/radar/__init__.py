"""Tracks of many objects from the plots of one or more radars."""

from estimation_nodes.estimators.radar.scan import Scan
from estimation_nodes.estimators.radar.settings import RadarSettings
from estimation_nodes.estimators.radar.tracker import RadarTracker

__all__ = ["RadarSettings", "RadarTracker", "Scan"]
