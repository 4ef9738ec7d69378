"""The fusion tracker's settings: the radar's and the bearing tracker's, under the same names."""

from dataclasses import dataclass

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.bearings.settings import RaySettings
from estimation_nodes.estimators.radar.settings import RadarSettings
from estimation_nodes.settings import setting


@dataclass(frozen=True, kw_only=True)
class FusionSettings(RaySettings, RadarSettings):
    acceleration_stddev: float = setting(
        0.0,
        "Acceleration in a hard manoeuvre. 0 takes 5 m/s² if receivers give 3-D bearings, else 8.",
        "m/s²",
        limits=(0, 1e3),
        live=True,
    )
    manoeuvre_time: float = setting(
        0.0,
        "How long an acceleration lasts. 0 takes 2 s if receivers give 3-D bearings, else 5 scans.",
        "s",
        limits=(0, 1e3),
        live=True,
    )
    learn_noise: bool = setting(True, "Learn each sensor's noise.", live=True)
    autopilot_output: str = setting(
        "none", "Publish one drone's position for mavros, or for PX4's own bridge.", choices=("none", "mavros", "px4")
    )
    feed_start: tuple[float, ...] = setting(
        (),
        "The x, y and z at which the fed drone starts. If empty, the only track is taken.",
        "m",
        limits=(-1e7, 1e7),
    )
    feed_radius: float = setting(
        1.0,
        "How far the fed drone may be from `feed_start`, and how far its track may jump.",
        "m",
        limits=(0.01, 1e4),
        live=True,
    )
    feed_max_stddev: float = setting(
        0.5,
        "A position with a larger standard deviation in any direction is not fed.",
        "m",
        limits=(0.001, 100),
        live=True,
    )
    feed_rate: float = setting(30.0, "The most positions a second to the autopilot.", "Hz", limits=(1, 100))

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.feed_start) not in (0, 3):
            raise InputError(f"parameter feed_start is {list(self.feed_start)}; give [x, y, z], or []")
