"""The mistakes that people make with receivers, each as the change to a look that would undo it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings.cameras import Lens
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose

_SCALES = (0.25, 1 / 3, 0.5, 2 / 3, 1.5, 2.0, 3.0, 4.0)  # between the usual sizes of video


class RawLook(NamedTuple):
    time: float
    pose: Pose
    values: Any
    """Pixels if there is a lens, else directions in the receiver's frame."""
    lens: Lens | None = None

    def rays(self) -> Array:
        """Unit vectors on the world's axes."""
        rays = np.array(self.lens.rays(self.values.tolist())) if self.lens else self.values
        return rays.dot(self.pose.rotation.T) / np.hypot.reduce(rays, axis=1, keepdims=True)


Moment = Mapping[str, RawLook]
"""The receivers' looks of about one time."""
Change = Callable[[RawLook], RawLook]


class Mistake(NamedTuple):
    text: str
    """The cause and its remedy."""
    names: tuple[str, ...]
    """The receivers that have it; empty for all."""
    undo: Callable[[Moment], Moment]
    """Gives the looks of those receivers."""


def of_all(has_pixels: bool) -> Iterator[Mistake]:
    return (Mistake(text, (), partial(_changed, change, None)) for text, change in _changes(has_pixels))


def of_one(name: str, has_pixels: bool) -> Iterator[Mistake]:
    return (Mistake(text, (name,), partial(_changed, change, name)) for text, change in _changes(has_pixels))


def of_pairs(names: Sequence[str]) -> Iterator[Mistake]:
    for pair in combinations(sorted(names), 2):
        yield Mistake(f"the names {' and '.join(pair)} are exchanged; change them back", pair, partial(_swapped, *pair))


def _changed(change: Change, name: str | None, moment: Moment) -> Moment:
    return {each: change(look) for each, look in moment.items() if name in (None, each)}


def _swapped(one: str, other: str, moment: Moment) -> Moment:
    if one not in moment or other not in moment or moment[one].values.shape[1] != moment[other].values.shape[1]:
        return {}
    return {a: moment[a]._replace(values=moment[b].values) for a, b in ((one, other), (other, one))}


def _changes(has_pixels: bool) -> Iterator[tuple[str, Change]]:
    def posed(change: Callable[[Pose], Pose]) -> Change:
        return lambda look: look._replace(pose=change(look.pose))

    def turned(matrix: Sequence[Sequence[float]]) -> Change:
        return posed(lambda pose: pose._replace(rotation=pose.rotation @ np.array(matrix)))

    def moved(change: Callable[[Array, Array], Array]) -> Change:
        return lambda look: look._replace(values=change(look.values, np.array(look.lens.centre))) if look.lens else look

    yield "the poses are from the world to the camera; invert them", posed(Pose.inverse)
    yield (
        "the orientations are from the world to the receiver; invert them",
        posed(lambda pose: pose._replace(rotation=pose.rotation.T)),
    )
    yield (
        "the poses are of a frame with x forward, and the rays of one with z forward; give the optical frames' poses",
        turned([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]),
    )
    yield (
        "the poses are of cameras that look along -z, as in OpenGL; turn each by half a turn about x",
        turned([[1, 0, 0], [0, -1, 0], [0, 0, -1]]),
    )
    if not has_pixels:
        yield "the azimuths are mirrored; they are anticlockwise from x", turned([[1, 0, 0], [0, -1, 0], [0, 0, 1]])
        yield (
            "the azimuths are from a compass; give --column azimuth:=:compass_rad, or turn the receivers",
            turned([[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
        )
        yield "the elevations are upside down; they are positive upward", turned([[1, 0, 0], [0, 1, 0], [0, 0, -1]])
        return
    yield "u and v are exchanged; u is the column", moved(lambda pixels, centre: pixels[:, ::-1])
    for text, signs in (("mirrored", [-1, 1]), ("flipped top to bottom", [1, -1]), ("upside down", [-1, -1])):
        yield f"the image is {text}; undo that in the camera's driver", moved(partial(_flipped, signs, False))
    for text, signs in (("clockwise", [1, -1]), ("anticlockwise", [-1, 1])):
        yield (
            f"the image was turned a quarter {text} after its calibration; turn it back, or calibrate it as it is",
            moved(partial(_flipped, signs, True)),
        )
    for scale in _SCALES:
        yield (
            f"the pixels are of an image {scale:.2g} times the size of the calibration's; "
            f"multiply the first two rows of K by {scale:.3g}",
            moved(partial(_scaled, scale)),
        )


def _flipped(signs: Sequence[int], is_transposed: bool, pixels: Array, centre: Array) -> Array:
    return centre + ((pixels[:, ::-1] if is_transposed else pixels) - centre) * signs


def _scaled(scale: float, pixels: Array, centre: Array) -> Array:
    return pixels / scale
