"""The name that `report.digest` had in release 0.1.0."""

from estimation_nodes.moved import alias

alias(__name__)
