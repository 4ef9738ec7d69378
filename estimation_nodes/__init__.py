"""Robust state estimators for drones and the sensors that watch the sky. The public names are in `api`."""
