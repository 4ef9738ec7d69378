"""The compiled modules against their own sources, and the build that makes them."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import build_kernels
import kernel_sources
import numpy as np
import pytest

from support import short_runs

ROOT = Path(__file__).parents[1]
SLOW = "estimation_nodes runs uncompiled"
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def run(folder, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT / "test")))} | variables
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture
def sources(tmp_path):
    """A checkout in which nothing has been built."""
    for folder in ("estimation_nodes", "cmake", "msg"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.so"))
    shutil.rmtree(tmp_path / "estimation_nodes/msg", ignore_errors=True)
    return tmp_path


@needs_compiler
def test_the_extensions_were_built_from_the_sources_as_they_are():
    assert not build_kernels.stale(), "run `make install`"
    modules = [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in kernel_sources.sources()]
    result = run(ROOT, "-c", f"import {', '.join(modules)}")
    assert (result.returncode, result.stderr) == (0, "")


@needs_compiler
def test_uncompiled_it_gives_the_same_estimates_and_says_once_that_it_is_slow(sources):
    result = run(sources, "-m", "support.short_runs", "results")
    assert result.returncode == 0, result.stderr
    assert result.stderr.startswith(SLOW)
    assert len(result.stderr.splitlines()) == 1
    uncompiled = pickle.loads((sources / "results").read_bytes())
    for label, compiled in short_runs.results().items():
        assert len(compiled) > 500
        np.testing.assert_allclose(compiled, uncompiled[label], rtol=1e-7, atol=1e-9, err_msg=label)


def test_a_build_without_a_compiler_says_so_and_leaves_no_old_extension(sources):
    old = sources / f"estimation_nodes/tracking/update{build_kernels.SUFFIX}"
    old.write_text("made from other sources")
    result = run(sources, "cmake/build_kernels.py", CC="false")
    assert result.returncode == 1
    assert "is not compiled" in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(sources.rglob("*.so"))


@pytest.mark.parametrize("file", kernel_sources.sources(), ids=lambda file: file.stem)
def test_an_error_in_a_compiled_module_names_the_line_of_its_source(file):
    source, translated = file.read_text("utf-8").splitlines(), kernel_sources.translated(file)[""].splitlines()
    assert len(translated) == len(source)
