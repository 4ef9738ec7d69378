"""Released names of modules that have moved. Each old path has a small file, which calls `alias`."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

_PREFIX = "estimation_nodes."
MOVED = {
    **{f"catalog.{name}_demo": f"demos.{name}" for name in ("altitude", "bearings", "disturbance", "moments", "radar")},
    "catalog.tracker_demo": "demos.tracker",
    "catalog.demo_status": "demos.status",
    **{f"evaluation.design_{name}": f"design.{name}" for name in ("bearings", "radar")},
    **{f"evaluation.{name}": f"report.{name}" for name in ("digest", "quantities")},
    "evaluation.report": "report",
    "evaluation.tune": "fitting.tune",
    "evaluation.tuning": "fitting.noises",
    "estimators.bearings.rig": "rig_files.rig",
    **{name: f"files.{name}" for name in ("csv_columns", "csv_table", "parameter_files", "text_files")},
}


def alias(old: str) -> None:
    """Make the import of `old` give the moved module itself, so that both names share its classes and its state."""
    sys.modules[old] = importlib.import_module(_PREFIX + MOVED[old.removeprefix(_PREFIX)])


def forwarding(module: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`, for names that live in other modules."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_PREFIX + homes[name]), name)

    return find
