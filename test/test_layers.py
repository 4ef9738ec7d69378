"""The direction of imports, as docs/architecture.md gives it."""

import ast
import re
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from estimation_nodes.moved import MOVED

ROOT = Path(__file__).parents[1]
LAYERS = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
ROS = re.compile(r"rclpy|launch(_ros)?|ament_\w+|\w+_(msgs|srvs|interfaces)")
SOURCES = [
    file.relative_to(ROOT).with_suffix("").parts
    for file in (ROOT / "estimation_nodes").rglob("*.py")
    if file.parent.name != "msg" and file.name != "__main__.py"
]


def rank(parts):
    """The plain modules at the top, such as `settings`, come before every layer."""
    return LAYERS.index(parts[1]) if parts[1] in LAYERS else -1


def faults(parts, text):
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
            names += [f"{module}.{each.name}" for each in node.names]
    for name in names:
        top = name.partition(".")[0]
        if top == "estimation_nodes" and "." in name:
            wrong = rank(name.split(".")) > rank(parts) or (parts[1] in LAYERS[:2] and rank(name.split(".")) < 0)
            # The nodes come early in the list, but what follows them must work without ROS.
            wrong |= name.split(".")[1] == "nodes" and parts[1] not in ("nodes", "cli")
            # An old name would hide the layer that its module is in now.
            wrong |= any(f"{name}.".startswith(f"{top}.{old}.") for old in MOVED)
        elif parts[1] in ("kernels", "filters", "tracking"):
            wrong = top not in {"numpy", "scipy", *sys.stdlib_module_names}
        else:
            wrong = bool(ROS.fullmatch(top)) and parts[1] != "nodes"
        if wrong:
            yield f"{'/'.join(parts)} imports {name}"


def test_every_package_is_a_layer():
    assert {parts[1] for parts in SOURCES if len(parts) > 2} | {"api"} == set(LAYERS)


def test_imports_point_up_the_layers_and_only_nodes_import_ros():
    texts = {parts: ROOT.joinpath(*parts).with_suffix(".py").read_text("utf-8") for parts in SOURCES}
    assert not [fault for parts, text in texts.items() for fault in faults(parts, text)]


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("tracking.life", "from estimation_nodes import estimators"),
        ("messages.radar", "def f():\n    from ..cli import entry"),
        ("settings", "import estimation_nodes.filters.arrays"),
        ("filters.motion", "import yaml"),
        ("evaluation.replay", "from nav_msgs.msg import Odometry"),
        ("recordings.source", "from estimation_nodes.nodes import base"),
        ("catalog.radar", "from estimation_nodes.catalog.radar_demo import RadarDemo"),
    ],
)
def test_a_wrong_import_is_found(module, line):
    assert len(list(faults(("estimation_nodes", *module.split(".")), line))) == 1
