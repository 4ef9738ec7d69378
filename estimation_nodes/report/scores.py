"""The scores of `--truth`, in words."""

from collections.abc import Mapping
from typing import Any

from estimation_nodes.report.markup import text_of


def score_rows(truth: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Each score's name, its value with its unit, and what it means. `truth` is that of `summary.json`."""
    return [(name.replace("_", " "), text_of(value), "") for name, value in truth.items()]
