import re
from pathlib import Path

import numpy as np
import pytest

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.moments import MomentEstimator, MomentSettings
from support import read_csv

EXAMPLE = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/moments.md").read_text(), re.DOTALL)[1]


def test_the_manuals_model_simulates_and_replays(cli, tmp_path):
    (tmp_path / "pendulum.py").write_text(EXAMPLE)
    model = ["-p", f"model:={tmp_path / 'pendulum.py'}:Pendulum"]
    assert cli("simulate", "moments", "--out", tmp_path, "--duration", 4, *model)[0] == 0
    assert (
        cli("replay", "moments", tmp_path / "input.csv", "--out", tmp_path, *model, "-p", "point_estimate:=mode")[0]
        == 0
    )
    estimates, truth = read_csv(tmp_path / "estimates.csv"), read_csv(tmp_path / "truth.csv")
    assert estimates.dtype.names == ("t", "x0", "x1")
    assert np.abs(estimates["x0"] - truth["x0"])[40:].max() < 0.3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[x[1], ", "[", "drift has shape"),
        ("[0, 0.3]", "[0, -0.3]", "diffusion is not a valid covariance"),
        ("def observe", "def watch", "observe is not defined"),
        ("class Pendulum", "class Swing", "has no attribute 'Pendulum'"),
        ("import numpy", "import nump", "ModuleNotFoundError"),
    ],
)
def test_a_faulty_model_is_refused_with_the_cause(tmp_path, old, new, words):
    (tmp_path / "pendulum.py").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=words):
        MomentEstimator(MomentSettings(model=f"{tmp_path / 'pendulum.py'}:Pendulum"))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"model": "descent", "max_order": 13}, "3 states at max_order 13 take .* the limit is"),
        ({"model": "descent", "point_estimate": "median"}, "a median takes one state"),
        ({"model": "doublewell"}, "nearest built-in one is double_well"),
        ({"min_order": 7, "max_order": 5}, "min_order <= max_order"),
    ],
)
def test_impossible_settings_are_refused_at_the_start(parameters, words):
    with pytest.raises(InputError, match=words):
        MomentEstimator(MomentSettings(**parameters))
