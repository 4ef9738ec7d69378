"""Robust state estimators for drones and the sensors that watch the sky."""
