"""Gating, association and track life, on arrays that hold all tracks at once."""
