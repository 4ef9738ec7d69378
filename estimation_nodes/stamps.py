"""Stamps are whole nanoseconds, so that an output can carry exactly the stamp of its input."""

SECOND = 1_000_000_000
LAST_STAMP = 2**31 * SECOND
"""ROS stamps count their seconds in 32 bits."""
