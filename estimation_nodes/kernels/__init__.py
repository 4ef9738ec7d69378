"""What compiled modules are written with.

A module that imports from this package is compiled by Cython when the project is installed, and the same file runs as
plain Python where there is no compiler. docs/architecture.md gives the rules for writing one.
"""
