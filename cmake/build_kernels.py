"""Compile the modules that import from `estimation_nodes.kernels`. pip and colcon both run this.

Usage: build_kernels.py [FOLDER [WORK]]. The extensions go to FOLDER/estimation_nodes, by default beside their sources,
where Python prefers them. Only what has changed is built again.
"""

import hashlib
import os
import re
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kernel_sources import KERNELS, ROOT, sources, translated

# From 3.1 on, Cython can put its support for arrays in one module for all, which shortens the build.
SHARED = ROOT / "estimation_nodes/kernels/_shared"
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
# Indices are checked, and negative ones count from the end, as in Python. A division by zero gives infinity or NaN.
DIRECTIVES = "language_level=3,infer_types=True,cdivision=True,initializedcheck=False,auto_pickle=False,binding=False"
MOST_JOBS = 4  # a compiler may take 500 MB


def _cython_version() -> tuple[int, ...]:
    try:
        from Cython import __version__
    except ImportError:
        return ()
    return tuple(map(int, re.findall(r"\d+", __version__)[:3]))


def _options(file: Path) -> list[str]:
    """Loops with checked indices gain little from more than -O1, which builds twice as fast."""
    is_hot = file == SHARED or "@boundscheck(False)" in file.read_text("utf-8")
    level = ["-O3"] if is_hot else ["-O1"]
    return [*level, "-fno-math-errno", "-fno-wrapv", "-g0", "-w"] if os.name == "posix" else []


def _digest(file: Path) -> str:
    return hashlib.sha256(repr((translated(file), DIRECTIVES, _options(file), _cython_version())).encode()).hexdigest()


def _extension(file: Path, folder: Path) -> Path:
    return folder / file.relative_to(ROOT).with_suffix(SUFFIX)


def stale(folder: Path = ROOT) -> list[Path]:
    """The sources whose extension is missing, or was made from other text."""
    built = {file: _extension(file, folder) for file in sources()}
    return [file for file, own in built.items() if not (own.exists() and _digest(file).encode() in own.read_bytes())]


def _cython(*arguments: object) -> None:
    result = subprocess.run([sys.executable, "-m", "cython", *map(str, arguments)], capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)


def _compile(file: Path, folder: Path, work: Path, shares: bool) -> None:
    from setuptools import Distribution, Extension

    parts = file.relative_to(ROOT).with_suffix("").parts
    top = work / ".".join(parts)
    source = top.joinpath(*parts).with_suffix(".pyx")
    source.parent.mkdir(parents=True, exist_ok=True)
    for depth in range(1, len(parts)):  # Cython takes the module's name from the packages around it
        top.joinpath(*parts[:depth], "__init__.py").touch()
    c_file = source.with_suffix(".c")
    if file == SHARED:
        _cython(f"--generate-shared={c_file}")
    else:
        for name, text in translated(file).items():
            source.with_name(name or source.name).write_text(text, "utf-8")
        _cython("-X", DIRECTIVES, *[f"--shared={KERNELS}.{SHARED.stem}"] * shares, source)
        c_file.write_bytes(c_file.read_bytes() + f'\nconst char source_digest[] = "{_digest(file)}";\n'.encode())
    extension = Extension(".".join(parts), [str(c_file)], extra_compile_args=_options(file))
    builder = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
    builder.build_lib, builder.build_temp, builder.force = str(folder), str(top), True
    builder.ensure_finalized()
    builder.run()


def build(folder: Path = ROOT, work: Path = ROOT / "build/kernels") -> bool:
    """Whether all were built. A module that was not runs from its source."""
    files, shares = stale(folder), _cython_version() >= (3, 1)
    current = {_extension(each, folder) for each in {*sources(), SHARED} - {*files}}
    for old in set(folder.glob(f"estimation_nodes/*/**/*{SUFFIX}")) - current:
        old.unlink()
    try:
        if shares and (len(files) == len(sources()) or not _extension(SHARED, folder).exists()):
            _compile(SHARED, folder, work, shares)
        with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_JOBS)) as pool:
            list(pool.map(lambda file: _compile(file, folder, work, shares), files))
    except Exception as error:  # compilers fail in many ways, and none may stop the installation
        print(error, "estimation_nodes is not compiled, and will run many times slower", sep="\n", file=sys.stderr)
        return False
    return True


if __name__ == "__main__":
    sys.exit(not build(*(Path(each).resolve() for each in sys.argv[1:])))
