"""The usual mistakes with cameras are named where they were made, and nowhere else."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation_nodes.estimators.bearings.cameras import Camera, Lens
from estimation_nodes.estimators.bearings.settings import BearingSettings
from estimation_nodes.findings import ERROR, WARN, Finding
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.bearings import BearingContext
from estimation_nodes.messages.mistakes import RawLook
from estimation_nodes.messages.ray_check import RayCheck
from estimation_nodes.poses import Pose
from support.looks import CAMERAS, circling, frames

LENS = Lens(Camera([1000, 0, 960, 0, 1000, 540, 0, 0, 1]), False, 1.0)


def pose_of(name):
    x, y, z = np.array([5, -8, 20]) - CAMERAS[name]
    aim = Rotation.from_euler("ZYZ", [np.arctan2(y, x), np.arctan2(np.hypot(x, y), z), -np.pi / 2])
    return Pose(np.array(CAMERAS[name], dtype=float), aim.as_matrix())


def checked(change, seconds=4, names=tuple(CAMERAS), check=None, start=0):
    """`change` takes and gives a name and a pixel."""
    check, random, poses = check or RayCheck(), np.random.default_rng(0), {name: pose_of(name) for name in names}
    for time, name in frames(seconds, names):
        x, y, z = (circling(start + time) - poses[name].position) @ poses[name].rotation
        name, u, v = change(name, *np.array([1000 * x / z + 960, 1000 * y / z + 540]) + random.normal(size=2))
        check.add(name, start + time, RawLook(start + time, poses[name], [(u, v)], LENS))
    return check


def in_east(change):
    return lambda name, u, v: (name, *(change(u, v) if name == "east" else (u, v)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda u, v: (1920 - u, v), "mirrored"),
        (lambda u, v: (1080 - v, u), "quarter clockwise"),
        (lambda u, v: (u / 2, v / 2), "0.5 times the size"),
    ],
)
def test_one_camera_s_mistake_is_named(change, words):
    wrong = checked(in_east(change)).wrong
    assert list(wrong) == ["east"]
    assert words in wrong["east"].text


def test_two_names_that_are_exchanged_are_both_named():
    wrong = checked(lambda name, u, v: ({"east": "north", "north": "east"}.get(name, name), u, v)).wrong
    assert sorted(wrong) == ["east", "north"]
    assert "east and north are exchanged" in wrong["east"].text


@pytest.mark.parametrize(
    "change",
    [lambda u, v: (u, v), lambda u, v: (700, 400), lambda u, v: (u + 90, v + 120)],
    ids=["sound", "sees only a lamp", "knocked"],
)
@pytest.mark.parametrize("names", [tuple(CAMERAS), ("south", "east")])
def test_no_mistake_is_named_that_was_not_made(change, names):
    check = checked(in_east(change), names=names)
    assert (check.wrong, check.shared_mistake()) == ({}, "")


def test_a_mistake_of_both_of_two_cameras_is_named():
    assert (
        "2 times the size" in checked(lambda name, u, v: (name, 2 * u, 2 * v), names=("south", "east")).shared_mistake()
    )


def test_a_camera_that_is_mended_is_taken_back():
    check = checked(in_east(lambda u, v: (1920 - u, v)))
    assert check.wrong
    assert not checked(lambda *same: same, 18, check=check, start=4).wrong


@pytest.mark.parametrize(
    ("symptom", "code"), [("noisy", "misaligned"), ("pairs", "misaligned"), ("no_tracks", "no_tracks")]
)
def test_a_shared_mistake_does_not_keep_the_code_of_another_cause(symptom, code):
    context, exchanged = BearingContext(BearingSettings(), Ledger()), {"east": "north", "north": "east"}
    for time, name in frames(4, ("south", "east", "north")):
        direction, name = circling(time) - CAMERAS[name], exchanged.get(name, name)
        context.bearings(time, name, [direction], pose=Pose(np.array(CAMERAS[name], dtype=float)))
    (finding,) = context.explain([Finding(WARN, symptom, "south", "")])
    assert (finding.level, finding.code, finding.sensor) == (ERROR, code, "")
    assert "east and north are exchanged" in finding.text
