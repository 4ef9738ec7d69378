"""The radar tracker's settings."""

from collections.abc import Mapping
from dataclasses import dataclass

from estimation_nodes.estimators.placement import PLACES, TURNS, Placement
from estimation_nodes.estimators.tracker import TrackerSettings
from estimation_nodes.settings import group, setting

_ANGLE = {"limits": (1e-6, 1), "live": True}


@dataclass(frozen=True, kw_only=True)
class Radar(Placement):
    """What may differ between the radars of one tracker."""

    range_stddev: float = setting(5.0, "Noise of a plot's range.", "m", limits=(1e-4, 1e4), live=True)
    azimuth_stddev: float = setting(0.01, "Noise of a plot's azimuth.", "rad", **_ANGLE)
    elevation_stddev: float = setting(0.02, "Noise of a plot's elevation.", "rad", **_ANGLE)
    range_rate_stddev: float = setting(1.0, "Noise of a plot's range rate.", "m/s", limits=(1e-4, 1e4), live=True)
    flip_range_rate: bool = setting(False, "The radar gives approaching objects a positive range rate.")
    scan_period: float = setting(0.0, "Time between two scans. 0 learns it.", "s", limits=(0, 600))
    learn_noise: bool = setting(True, "Learn the noise, starting from the `_stddev` settings.", live=True)
    detection_probability: float = setting(
        0.9,
        "Probability that an object gives a plot in a scan. It is learnt, starting from this.",
        limits=(0.05, 1),
        live=True,
    )
    clutter_density: float = setting(
        0.0,
        "False plots per scan and square metre of ground. 0 learns it, place by place.",
        "1/m²",
        limits=(0, 1e3),
        live=True,
    )
    cluster_distance: float = setting(
        0.0,
        "Size of an object that gives several plots in a scan. 0 learns it from the plots.",
        "m",
        limits=(0, 1e4),
    )
    range_offset: float = setting(0.0, "Added to the sensor's ranges.", "m", limits=(-1e5, 1e5))
    check_doppler: bool = setting(True, "Trust a track's range rate only once its positions confirm it.")


@dataclass(frozen=True, kw_only=True)
class NamedRadar(Radar):
    model: str = setting("", "`radar`, `anchor`, or yours as `module:Class` or `file.py:Class`.")
    clock_offset: float = setting(0.0, "Added to the sensor's stamps.", "s", limits=(-2e9, 2e9))


@dataclass(frozen=True, kw_only=True)
class RadarSettings(Radar, TrackerSettings):
    dimensions: int = setting(
        0, "Track in 2-D or 3-D. 0 takes 3-D once a plot has an elevation.", limits=(0, 3), choices=(0, 2, 3)
    )
    association: str = setting(
        "jpda", "Joint probabilistic association, or global nearest neighbour.", choices=("jpda", "gnn"), live=True
    )
    acceleration_stddev: float = setting(
        8.0, "Acceleration in a hard manoeuvre.", "m/s²", limits=(1e-3, 1e3), live=True
    )
    manoeuvre_time: float = setting(
        0.0, "How long an acceleration lasts. 0 takes 5 scans, and at least 2 s.", "s", limits=(0, 1e3), live=True
    )
    max_speed: float = setting(
        0.0,
        "Highest speed of a new object. 0 goes by its distance: 20 m/s at 20 m, 80 at 1 km, 400 from 60 km.",
        "m/s",
        limits=(0, 1e4),
        live=True,
    )
    gate_probability: float = setting(
        0.99,
        "Probability that a track's next plot is in its gate. No plot outside is tried.",
        limits=(0.5, 0.999999),
        live=True,
    )
    max_coast_scans: int = setting(
        10, "Longest time for which a track is published without a plot.", "scans", limits=(1, 1000), live=True
    )
    hide_multipath: bool = setting(True, "Hide a track that is only a reflection of another.", live=True)
    max_plots: int = setting(10_000, "A scan with more plots is refused.", limits=(1, 100_000))
    sensors: Mapping[str, Mapping[str, object]] = group(
        NamedRadar,
        "Own values of the radar or anchor NAME: `model`, `clock_offset`, or any from `position` to `check_doppler`.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in ("position", "orientation", "location") if any(getattr(self, name))]
        self.check("", given + ["heading"] * self.is_aimed, self.origin)
        for name, own in self.sensors.items():
            self.member("sensors", name).check(f"sensors.{name}.", own, self.origin)

    def places(self, sensor: str) -> bool:
        """Whether the parameters give that radar's pose."""
        return self.is_placed or not (PLACES | TURNS).isdisjoint(self.sensors.get(sensor, ()))

    def positions(self, sensor: str) -> bool:
        """Whether that sensor has a position of its own, which is all that an anchor needs."""
        return not PLACES.isdisjoint(self.sensors.get(sensor, ()))

    @property
    def has_poses(self) -> bool:
        return any(map(self.places, ["", *self.sensors]))
