"""The bearing tracker's settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from estimation_nodes.estimators.placement import Placement
from estimation_nodes.estimators.tracker import TrackerSettings
from estimation_nodes.settings import group, setting

_CLOCK_SPAN = 600.0  # s; half of a long flight, for files that state no span


@dataclass(frozen=True, kw_only=True)
class Receiver(Placement):
    model: str = setting("", "`ray`, `azimuth`, or yours as `module:Class` or `file.py:Class`.")
    clock_offset: float = setting(0.0, "Added to the receiver's stamps.", "s", limits=(-2e9, 2e9))
    clock_rate: float = setting(0.0, "Added for each second of its clock since `clock_epoch`.", limits=(-0.01, 0.01))
    clock_epoch: float = setting(0.0, "The stamp at which `clock_offset` holds.", "s", limits=(-3e9, 3e9))
    clock_span: float = setting(
        0.0,
        "`clock_rate` applies this far from `clock_epoch`, and fades out by twice as far. "
        "0 means 600 s, or no limit if there is no epoch.",
        "s",
        limits=(0, 6e9),
    )
    focal_scale: float = setting(1.0, "Multiplies a camera's focal length.", limits=(0.1, 10))
    bearing_stddev: float = setting(0.002, "Noise of the receiver's bearings.", "rad", limits=(1e-6, 0.2), live=True)
    azimuth_only: bool = setting(False, "The receiver measures no elevation.")
    rectified: bool = setting(False, "The camera's pixels are in the rectified image.")
    frame_rate: float = setting(0.0, "Frame rate of the camera's MOT file.", "Hz", limits=(0, 1e5))

    def drift(self, stamp: float) -> float:
        """What `clock_rate` adds. A fitted rate says nothing of another day; one with no epoch was never fitted."""
        elapsed, span = stamp - self.clock_epoch, self.clock_span or (_CLOCK_SPAN if self.clock_epoch else math.inf)
        return self.clock_rate * math.copysign(max(min(abs(elapsed), 2 * span - abs(elapsed)), 0.0), elapsed)


@dataclass(frozen=True, kw_only=True)
class RaySettings(TrackerSettings):
    late_window: float = setting(
        2.0,
        "A ray that is this late is still used. For a rotating antenna, give at least one turn.",
        "s",
        limits=(0, 60),
    )
    receivers_file: str = setting("", "A CSV file of each receiver's pose, and optionally its `clock_offset`.")
    cameras_file: str = setting(
        "", "The cameras' calibration: our YAML, or from ROS, Kalibr, OpenCV, Anipose or COLMAP."
    )
    cameras_file_unit: float = setting(
        1.0, "The unit of length of the poses in `cameras_file`.", "m", limits=(1e-6, 1e6)
    )
    frame_rate: float = setting(0.0, "Frame rate of MOT files. 0 takes it from `seqinfo.ini`.", "Hz", limits=(0, 1e5))
    cameras: tuple[str, ...] = setting(
        (), "Cameras with topics of their own, besides those in `cameras_file`.", names=True
    )
    azimuth_only: bool = setting(False, "Receivers measure no elevation, whatever their messages hold.")
    rectified: bool = setting(False, "Pixels are in the rectified image, so `P` and `R` of `CameraInfo` apply.")
    bearing_stddev: float = setting(
        0.002,
        "Noise of a bearing on each axis. It is learnt, starting from this.",
        "rad",
        limits=(1e-6, 0.2),
        live=True,
    )
    learn_noise: bool = setting(True, "Learn each receiver's noise.", live=True)
    acceleration_stddev: float = setting(
        5.0, "Acceleration in a hard manoeuvre.", "m/s²", limits=(1e-3, 1e3), live=True
    )
    manoeuvre_time: float = setting(2.0, "How long an acceleration lasts.", "s", limits=(0.1, 1e3), live=True)
    max_speed: float = setting(
        0.0,
        "Highest speed of a new object. 0 goes by its distance: 30 m/s at 70 m, 80 at 1 km.",
        "m/s",
        limits=(0, 1e4),
        live=True,
    )
    max_coast: float = setting(
        6.0,
        "Longest time for which a track is published once two receivers no longer see it; at least four looks.",
        "s",
        limits=(0.1, 600),
        live=True,
    )
    batch_period: float = setting(0.05, "Least time between two messages on `tracks`.", "s", limits=(0, 0.2))
    max_rays: int = setting(500, "A receiver's look (one frame or sweep) with more rays is refused.", limits=(1, 5000))
    receivers: Mapping[str, Mapping[str, object]] = group(
        Receiver,
        "Own values of the receiver NAME: its pose, clock, model, noise and lens options.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, own in self.receivers.items():
            Receiver(**own).check(f"receivers.{name}.", own, self.origin)  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class BearingSettings(RaySettings):
    pipeline: str = setting(
        "default",
        "`paper` runs the two published algorithms in place of the common tracker.",
        choices=("default", "paper"),
    )
    paper_period: float = setting(0.5, "With `paper`: the time over which rays are gathered.", "s", limits=(0.01, 60))
    paper_match_distance: float = setting(
        5.0, "With `paper`: how far apart the solutions from two triples of rays may be.", "m", limits=(1e-3, 1e5)
    )
    paper_link_distance: float = setting(
        12.0, "With `paper`: how far an object may be from where the last period predicts it.", "m", limits=(1e-3, 1e5)
    )
