"""YAML, JSON, XML and TOML as dictionaries and lists, with the dialects of OpenCV's `FileStorage`."""

import importlib.util
import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from estimation_nodes.errors import InputError
from estimation_nodes.files.parameter_files import read_yaml
from estimation_nodes.files.text_files import open_text

SUFFIXES = (".yaml", ".yml", ".json", ".xml", ".toml")
_LARGEST = 10_000_000  # bytes; OpenCV's samples also store every corner that they found
_DIRECTIVE = re.compile(r"^[ \t]*%YAML.*", re.MULTILINE)
_STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|//[^\n]*')


def require_small(path: Path) -> None:
    if path.is_file() and path.stat().st_size > _LARGEST:
        raise InputError(f"{path} is larger than the limit of {_LARGEST:,} bytes; check the path")


def read_text(path: Path) -> str:
    require_small(path)
    with open_text(path) as file:
        return re.sub(r"\r\n?", "\n", file.read(_LARGEST)).replace("\xa0", " ")


def read_tree(path: Path) -> Any:
    text, suffix = read_text(path), path.suffix.lower()
    kind = "XML" if text.lstrip().startswith("<") else {".toml": "TOML", ".json": "JSON"}.get(suffix, "YAML")
    if kind == "YAML" and not (_DIRECTIVE.search(text) or "!!opencv" in text):
        return read_yaml(path)
    try:
        return {"XML": _xml, "TOML": _toml, "JSON": _json, "YAML": _opencv_yaml}[kind](text)
    except ImportError as error:
        raise InputError(f"{path} needs the Python package {error.name}; install it with pip") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = "it has a tab; write spaces" if "'\\t'" in str(error.problem) else f"{error.problem}; correct the YAML"
        raise InputError(f"{path}, line {line}: {cause}") from None
    except (ValueError, ElementTree.ParseError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}; correct the {kind}") from None


class _OpenCvLoader(yaml.BaseLoader):
    """Passes over OpenCV's tags, and leaves numbers as text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        return _section([(str(key), value) for key, value in self.construct_pairs(node, deep)])


def _opencv_yaml(text: str) -> Any:
    """`%YAML:1.0` is not YAML."""
    return yaml.load(_DIRECTIVE.sub("", text), _OpenCvLoader)


def _json(text: str) -> Any:
    return json.loads(_STRING_OR_COMMENT.sub(lambda found: found[1] or "", text), object_pairs_hook=_section)


def _toml(text: str) -> Any:
    """Python 3.10 has no tomllib. There pip installs tomli, and rosdep toml."""
    name = next(filter(importlib.util.find_spec, ("tomllib", "tomli", "toml")), "tomli")
    return importlib.import_module(name).loads(text)


def _xml(text: str) -> Any:
    if "<!ENTITY" in text:
        raise ValueError("it declares entities, which OpenCV never writes")
    return _element(ElementTree.fromstring(text.lstrip()))


def _element(element: ElementTree.Element) -> Any:
    if len(element):
        pairs = [(child.tag, _element(child)) for child in element]
        return [value for _, value in pairs] if pairs[0][0] == "_" else _section(pairs)
    text = (element.text or "").strip()
    return text.strip('"') if text.startswith('"') or len(text.split()) == 1 else text.split()


def _section(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    section = {}
    for key, value in pairs:
        if key in section:
            raise ValueError(f"{key[:80]} is given twice")
        section[key] = value
    return section
