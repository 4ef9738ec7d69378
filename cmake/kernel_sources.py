"""Which modules are compiled, and the few changes with which Cython reads their plain Python."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KERNELS = "estimation_nodes.kernels"


def sources() -> list[Path]:
    files = sorted(file for file in (ROOT / "estimation_nodes").rglob("*.py") if file.parent.name != "kernels")
    return [file for file in files if f"\nfrom {KERNELS}." in file.read_text("utf-8")]


def _file_of(module: str) -> Path:
    return ROOT.joinpath(*module.split(".")).with_suffix(".py")


def _constants(file: Path, with_imported: bool = True) -> dict[str, float]:
    """The module's capitalised names that stand for literal numbers."""
    found = {}
    for node in ast.parse(file.read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom) and with_imported and _file_of(node.module or "").is_file():
            theirs = _constants(_file_of(node.module or ""), False)
            found |= {each.asname or each.name: theirs[each.name] for each in node.names if each.name in theirs}
        for name, value in _assignments(node):
            if name.isupper() and re.fullmatch(r"-?\d[\d.e+-]*", ast.unparse(value)):
                found[name] = ast.literal_eval(value)
    return found


def translated(file: Path) -> dict[str, str]:
    """For Cython, line for line: the file, under the name "", and all that it includes.

    An import from `kernels` becomes an include, so that its functions are C's. A constant becomes its number, which
    would else be looked up as a Python object at each use.
    """
    text, constants = file.read_text("utf-8"), _constants(file)
    texts, edits = {}, []
    for statement in ast.parse(text).body:
        if isinstance(statement, ast.ImportFrom) and (statement.module or "").startswith(KERNELS):
            name = statement.module.rpartition(".")[2]
            if name == "types":
                texts["types.pxi"] = (ROOT / "cmake/kernel_types.pxi").read_text("utf-8")
            else:
                texts |= {key or f"{name}.pxi": own for key, own in translated(_file_of(statement.module)).items()}
            # Each of the others includes the types.
            is_included = name == "types" and text.count(f"\nfrom {KERNELS}.") > 1
            edits.append((statement, "" if is_included else f'include "{name}.pxi"'))
        elif isinstance(statement, ast.ClassDef) and statement.bases:
            # Cython 0.29 cannot make a named tuple, so such a class is left to Python.
            source, name = "\n" * (statement.lineno - 1) + ast.get_source_segment(text, statement), statement.name
            edits.append((statement, f"exec({source!r}, globals()); {name} = globals()[{name!r}]"))
        else:
            edits += [edit for node in ast.walk(statement) for edit in _edits(node, constants)]
    lines = text.encode().split(b"\n")
    for node, new in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
        first, last = node.lineno - 1, node.end_lineno - 1
        line = lines[first][: node.col_offset] + new.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [line] + [b""] * (last - first)
    # Cython 0.29 knows no `-> None`, and takes `-> float` for single precision.
    text = b"\n".join(lines).decode().replace(") -> None:", "):").replace(") -> float:", ") -> cython.double:")
    return texts | {"": re.sub(r"\n(\n *@cython.locals)", r"\1", text)}


def _edits(node: ast.AST, constants: dict[str, float]) -> list[tuple[ast.AST, str]]:
    """Places in the text, and what replaces each."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) and node.id in constants:
        return [(node, f"({constants[node.id]!r})")]
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "len":
        return [(node.func, "<Py_ssize_t>len")]  # Cython 0.29 takes an array's length as unsigned
    if not isinstance(node, ast.FunctionDef):
        return []
    # Cython 0.29 fails on the likes of `tuple[int, ...]` in a method's signature.
    annotations = [node.returns, *(each.annotation for each in node.args.args)]
    edits = [(each, "object") for each in annotations if isinstance(each, ast.Subscript)]
    if declared := _scalars(node):
        line = min(each.lineno for each in (node, *node.decorator_list))
        start = ast.Pass(lineno=line, end_lineno=line, col_offset=0, end_col_offset=0)
        edits.append((start, " " * node.col_offset + f"@cython.locals({declared})\n"))
    return edits


def _scalars(function: ast.FunctionDef) -> str:
    """The C types of the locals that are ever given a literal float or flag. Cython infers no sum's type."""
    found, annotated = {}, {each.arg for each in function.args.args}
    for node in ast.walk(function):
        if isinstance(node, ast.AnnAssign):
            annotated.add(ast.unparse(node.target))
        for name, value in _assignments(node):
            literal = ast.unparse(value).lstrip("-")
            if literal in ("True", "False"):
                found[name] = "bint"
            elif re.fullmatch(r"INFINITY|\d+\.\d+", literal):
                found[name] = "double"
    return ", ".join(f"{name}=cython.{kind}" for name, kind in found.items() if name not in annotated)


def _assignments(node: ast.AST) -> list[tuple[str, ast.expr]]:
    if not isinstance(node, ast.Assign):
        return []
    names, values = (getattr(each, "elts", [each]) for each in (node.targets[0], node.value))
    pairs = zip(names, values, strict=True) if len(names) == len(values) else ()
    return [(name.id, value) for name, value in pairs if isinstance(name, ast.Name)]
