"""ROS 2 parameter files and `name:=value` assignments, read alike for nodes and for replay.

rcl's own reader passes over a section under a wrong node name in silence, and refuses `[0, 0.5]`.
"""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from estimation_nodes.errors import InputError
from estimation_nodes.files.text_files import read_small_text

_SECTION = "ros__parameters"
_MOST_KEYS = 100_000


class _Loader(yaml.SafeLoader):
    """Without YAML 1.1's surprises: a key stays text, 010 is ten, and 1:30 is no number."""

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        if ":" in node.value:
            return node.value
        if re.fullmatch(r"[-+]?\d+", node.value):
            return int(node.value)
        return self.construct_yaml_int(node) if node.tag.endswith("int") else self.construct_yaml_float(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                if not key.tag.endswith("merge"):
                    key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_number)
# So launch_ros writes a list that a launch file gives as a parameter.
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _Loader.yaml_constructors["tag:yaml.org,2002:seq"])


def read_yaml(path: Path) -> Any:
    text = read_small_text(path)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        for number, each in enumerate(text.splitlines()[:line], 1):
            if unseen := re.search(r"^ *(\t|\xa0)|:(\xa0)", each):
                kind = "tab" if unseen[1] == "\t" else "no-break space"
                raise InputError(f"{path}, line {number}: it has a {kind}; write plain spaces") from None
        raise InputError(f"{path}, line {line}: {error.problem}; correct the YAML") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not YAML ({str(error).splitlines()[0]}); check the path") from None


def is_ros_own(name: str) -> bool:
    """Whether a parameter belongs to rclpy and not to an estimator."""
    return name in ("use_sim_time", "start_type_description_service") or name.startswith("qos_overrides.")


def parse_assignment(text: str) -> tuple[str, Any]:
    name, separator, value = text.partition(":=")
    if not (name and separator):
        raise InputError(f"cannot read {text!r}; write name:=value")
    try:
        return name.strip(), yaml.load(value, _Loader) if value else ""
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(f"parameter {name}: cannot read {value!r} as YAML; put text in quotes") from None


def read_parameter_file(path: Path, node: str, known: Collection[str]) -> dict[str, Any]:
    """The parameters that the file gives to `node`; a name without a leading slash stands for any namespace.

    A file that holds `known` parameters only under other nodes' names is refused.
    """
    sections: dict[str, dict[str, Any]] = {}
    for count, (keys, value) in enumerate(_leaves(read_yaml(path), (), path)):
        if count > _MOST_KEYS:
            raise InputError(f"{path} has more than {_MOST_KEYS:,} keys; check the path")
        if _SECTION not in keys[1:]:
            raise InputError(
                f"{path}: {'.'.join(keys) or 'the text'} is not inside a node's section; "
                f"start the file with the lines '/**:' and '  {_SECTION}:', and indent the parameters below them"
            )
        split = keys.index(_SECTION, 1)
        section = sections.setdefault("/" + "/".join(key.strip("/") for key in keys[:split]), {})
        if keys[split + 1 :]:
            section[".".join(keys[split + 1 :])] = value
    if not sections:
        raise InputError(f"{path} is empty; write parameters under '/**:' and '{_SECTION}:'")

    ours = {name: value for key in sections if _matches(key, node) for name, value in sections[key].items()}
    if all(map(is_ros_own, ours)):
        for key, section in sections.items():
            if any(name in known for name in section):
                raise InputError(f"{path}: the parameters are under {key}, but the node is {node}; write that, or /**")
    return ours


def _leaves(tree: Any, keys: tuple[str, ...], path: Path) -> Iterator[tuple[tuple[str, ...], Any]]:
    if len(keys) > 20:
        raise InputError(f"{path}: {keys[0]} is nested more than 20 deep; check its anchors")
    if isinstance(tree, dict) and tree:
        for key, branch in tree.items():
            yield from _leaves(branch, (*keys, str(key)), path)
    elif keys or tree is not None:
        yield keys, tree


def _matches(section: str, node: str) -> bool:
    if not node.startswith("/"):
        return section.rsplit("/", 1)[1] in ("*", "**", node)
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in section[1:].split("/"))
    return re.fullmatch(pattern, node) is not None
