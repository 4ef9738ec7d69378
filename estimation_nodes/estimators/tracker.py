"""What the trackers share: settings, and the track list that they give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, EstimatorSettings, Gaussians
from estimation_nodes.estimators.placement import require_location
from estimation_nodes.filters.arrays import Array
from estimation_nodes.settings import setting


@dataclass(frozen=True, kw_only=True)
class TrackerSettings(EstimatorSettings):
    world_frame: str = setting("map", "Frame of the tracks: east, north, up.")
    body_frame: str = setting("target", "`child_frame_id` of the odometry.")
    track_id: int = setting(0, "Id of the track on `odometry`. 0 takes the oldest.", limits=(0, 2**53), live=True)
    confirm_probability: float = setting(
        0.9, "Existence probability at which a track is confirmed.", limits=(0.5, 0.999), live=True
    )
    min_speed: float = setting(
        0.0, "A track that has never moved this fast is not published.", "m/s", limits=(0, 1e4), live=True
    )
    height_range: tuple[float, ...] = setting(
        (), "The lowest and the highest z of objects; equal values are a plane.", "m", limits=(-1e7, 1e7)
    )
    origin: tuple[float, ...] = setting((), "The latitude, longitude and altitude of the origin of `world_frame`.")
    use_tf: bool = setting(True, "Take a sensor's pose from tf, where no parameter gives it.")
    motion_model: str = setting(
        "singer", "`singer`, `constant_velocity`, `coordinated_turn`, or yours as `module:Class` or `file.py:Class`."
    )
    merge_detections: bool = setting(True, "Merge each object's detections, where a sensor gives several.", live=True)
    allow_occlusion: bool = setting(True, "Keep a track that is missed behind another.", live=True)
    hide_misaligned: bool = setting(
        True,
        "Hide the second track that misaligned sensors give for one object, "
        "and ignore a receiver that is proven to be set up wrongly.",
        live=True,
    )
    relink_tracks: bool = setting(True, "With `--smooth`, decide anew which detections are of one object.")
    drop_short_tracks: bool = setting(True, "With `--smooth`, leave out tracks that are too short to be real.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.origin:
            require_location("parameter origin", self.origin, self.origin)
        if self.height_range and (len(self.height_range) != 2 or self.height_range[0] > self.height_range[1]):
            raise InputError(f"parameter height_range is {list(self.height_range)}; give [lowest, highest], or []")


class Sketch(NamedTuple):
    """What markers show besides the tracks. Any array may be empty."""

    gate_centres: Array = np.zeros((0, 3))
    gate_shapes: Array = np.zeros((0, 3, 3))
    """The next detection is expected where d' inverse(shape) d < 1, d from the centre."""
    rays: Array = np.zeros((0, 2, 3))


class Fix(NamedTuple):
    """A position that a drone may fly on."""

    time: float
    measured: float
    """The time of the newest detection of it."""
    position: Array
    covariance: Array


class TrackDetails(ABC):
    """What a track list can tell besides, each made only on demand. Called, it gives the sketch."""

    fix: Fix | None = None

    @abstractmethod
    def __call__(self) -> Sketch:
        """The gates and the rays."""

    @abstractmethod
    def holders(self) -> list[list[str]]:
        """For each track, the sensors that have lately seen it."""

    @abstractmethod
    def looks(self) -> tuple[Array, Array, dict[str, Array]]:
        """The last plots' places, the last rays' two ends, and each sensor's place."""


class TrackList(NamedTuple):
    """The confirmed tracks by rising id, one row each. A state is position, velocity and acceleration in x, y, z."""

    time: float
    ids: Array
    states: Array
    covariances: Array
    existence: Array
    hits: Array
    misses: Array
    born: Array
    last_hit: Array
    coasting: Array
    sketch: Callable[[], Sketch]

    @property
    def holders(self) -> list[list[str]]:
        """For each track, the sensors that have lately seen it."""
        return self.sketch.holders() if isinstance(self.sketch, TrackDetails) else [[] for _ in self.ids]

    @property
    def fix(self) -> Fix | None:
        """The newest position for the autopilot, where the settings ask for that."""
        return self.sketch.fix if isinstance(self.sketch, TrackDetails) else None

    def revised(self, belief: Gaussians) -> "TrackList":
        rows = [belief.keys.tolist().index(name) for name in self.ids.tolist()]
        # What was not measured stays as it was published.
        known = self.covariances.diagonal(axis1=1, axis2=2) != UNMEASURED_VARIANCE
        states = np.where(known, belief.means[rows, :9], self.states)
        covariances = np.where(known[:, None] & known[..., None], belief.covariances[rows, :9, :9], self.covariances)
        return self._replace(states=states, covariances=covariances)
