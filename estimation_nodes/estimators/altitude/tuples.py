"""A quick way to make the named tuples that every sample replaces."""

new_tuple = tuple.__new__
"""`new_tuple(Kind, fields)` takes half the time of `Kind(*fields)`, but has no defaults and does not count them."""
