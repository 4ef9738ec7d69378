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
    azimuth_stddev: float = setting(0.01, "Noise of its azimuth.", "rad", **_ANGLE)
    elevation_stddev: float = setting(0.02, "Noise of its elevation.", "rad", **_ANGLE)
    range_rate_stddev: float = setting(1.0, "Noise of its range rate.", "m/s", limits=(1e-4, 1e4), live=True)
    flip_range_rate: bool = setting(False, "The radar gives approaching objects a positive range rate.")
    scan_period: float = setting(0.0, "Time between two looks at an object. 0 learns it.", "s", limits=(0, 600))
    learn_noise: bool = setting(True, "Learn the noise, starting from the values above.", live=True)
    detection_probability: float = setting(
        0.9, "That an object gives a plot in a scan; learning starts here.", limits=(0.05, 1), live=True
    )
    clutter_density: float = setting(
        0.0,
        "False plots a scan on each square metre of ground. 0 learns it, place by place.",
        "1/m²",
        limits=(0, 1e3),
        live=True,
    )
    cluster_distance: float = setting(
        0.0,
        "The size of an object that gives many plots. 0 learns whether objects do, and their size.",
        "m",
        limits=(0, 1e4),
    )
    range_offset: float = setting(0.0, "Added to its ranges.", "m", limits=(-1e5, 1e5))
    check_doppler: bool = setting(True, "Trust a track's range rate only once its positions bear it out.")


@dataclass(frozen=True, kw_only=True)
class NamedRadar(Radar):
    model: str = setting("", "`radar`, `anchor`, or yours as `module:Class` or `file.py:Class`.")
    clock_offset: float = setting(0.0, "Added to its stamps.", "s", limits=(-2e9, 2e9))


@dataclass(frozen=True, kw_only=True)
class RadarSettings(Radar, TrackerSettings):
    dimensions: int = setting(0, "2 or 3. 0 takes 3 once a plot has an elevation.", limits=(0, 3), choices=(0, 2, 3))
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
        "Of a new object. 0 goes by its distance: 20 at 20 m, 80 at 1 km, 400 from 60 km.",
        "m/s",
        limits=(0, 1e4),
        live=True,
    )
    gate_probability: float = setting(
        0.99, "That a track's next plot is in its gate; no plot outside is tried.", limits=(0.5, 0.999999), live=True
    )
    max_coast_scans: int = setting(
        10, "A track ends this long after its last plot at the latest.", "scans", limits=(1, 1000), live=True
    )
    hide_multipath: bool = setting(True, "Do not publish a double bounce.", live=True)
    max_plots: int = setting(10_000, "A scan with more plots is refused.", limits=(1, 100_000))
    sensors: Mapping[str, Mapping[str, object]] = group(
        NamedRadar,
        "For the radar or anchor NAME: any of `position` to `check_doppler`, `model` and `clock_offset`.",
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
