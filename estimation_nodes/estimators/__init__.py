"""Estimators as plain objects: typed measurements in, estimates out."""
