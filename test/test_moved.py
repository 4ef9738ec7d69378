import importlib
import pickle
import subprocess
import sys

import pytest

from estimation_nodes.moved import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_a_released_name_gives_the_module_itself(old):
    module = importlib.import_module(f"estimation_nodes.{MOVED[old]}")
    assert importlib.import_module(f"estimation_nodes.{old}") is module
    package, _, name = f"estimation_nodes.{old}".rpartition(".")
    assert getattr(sys.modules[package], name) is module


def test_a_pickle_finds_a_class_under_its_released_name():
    from estimation_nodes.rig_files.rig import Rig

    assert pickle.loads(b"cestimation_nodes.estimators.bearings.rig\nRig\n.") is Rig


def test_a_new_process_imports_from_an_old_name_with_no_hook():
    code = """
import sys
hooks = list(sys.meta_path)
from estimation_nodes import text_files
from estimation_nodes.parameter_files import read_parameter_file
print(text_files.__name__, read_parameter_file.__module__, sys.meta_path == hooks)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["estimation_nodes.files.text_files", "estimation_nodes.files.parameter_files", "True"]


def test_another_name_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("estimation_nodes.catalog.sonar_demo")
