"""A site with a radar to its south and cameras or anchors round it, any one of which can be cut off for a while."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation_nodes.estimators.anchors import AnchorRange
from estimation_nodes.settings import setting
from estimation_nodes.simulation import bearings, radar
from estimation_nodes.simulation.scene import TRUTH, Event

RADAR = "radar"
_BLOCKED = 15.0  # times the noise: the mean excess of a blocked path


@dataclass(frozen=True, kw_only=True)
class SiteSettings(bearings.BearingSceneSettings):
    radius: float = setting(
        100.0, "Of the area in which they fly. The sensors stand at 1.5 times this.", "m", limits=(1, 1e6)
    )
    speed: float = setting(9.0, "Their mean speed.", "m/s", limits=(0.01, 2000))
    sensor: str = setting("cameras", "What the receivers are.", choices=("antennas", "cameras"))
    receivers: int = setting(3, "Their number.", limits=(1, 32))
    rate: float = setting(10.0, "Sweeps or frames a second.", "Hz", limits=(0, 120))
    scan_period: float = setting(0.5, "Of the radar, which stares. It is rounded to tenths.", "s", limits=(0.1, 60))
    elevation: bool = setting(True, "The radar measures elevation. Otherwise it gives slant range and azimuth.")
    range_stddev: float = setting(1.0, "Noise of a plot's range.", "m", limits=(0, 1e4))
    azimuth_stddev: float = setting(
        0.015, "Noise of its azimuth, and half that of its elevation.", "rad", limits=(0, 0.25)
    )
    false_plots: float = setting(3.0, "Mean number a scan.", limits=(0, 100_000))
    anchors: int = setting(0, "Anchors round the site, which range to a tag on the oldest object.", limits=(0, 64))
    anchors_alone: bool = setting(False, "Leave out the radar and the receivers.")
    anchor_stddev: float = setting(0.1, "Noise of an anchor's range.", "m", limits=(0, 1e3))
    blocked_share: float = setting(0.05, "Of the ranges, which come out too long.", limits=(0, 1))
    cut: str = setting("", "The name of a sensor that sends nothing for a while.")
    cut_start: float = setting(10.0, "From when.", "s", limits=(0, 1e7))
    cut_duration: float = setting(10.0, "For how long.", "s", limits=(0, 1e7))


def radar_place(settings: SiteSettings) -> np.ndarray:
    return np.array([0, -1.5 * settings.radius, 0])


def anchor_places(settings: SiteSettings) -> dict[str, np.ndarray]:
    """On a circle, on the ground and on masts in turn."""
    turns = np.arange(settings.anchors) * math.tau / max(settings.anchors, 1)
    return {
        f"anchor{number}": settings.radius * np.array([1.2 * math.cos(turn), 1.2 * math.sin(turn), 0.6 * (number % 2)])
        for number, turn in enumerate(turns)
    }


def site_files(settings: SiteSettings) -> dict[str, tuple[str, str]]:
    files = bearings.rig_files(settings)
    name, text = files["receivers_file"]
    places = {RADAR: radar_place(settings)} | anchor_places(settings)
    text += "".join(f"{sensor},{x:.9g},{y:.9g},{z:.9g},0,0,0,1\n" for sensor, (x, y, z) in places.items())
    return files | {"receivers_file": (name, text)}


def looks(settings: SiteSettings) -> Iterator[Event]:
    """The endless run, in the order of arrival."""
    random, places = np.random.default_rng([settings.seed, 2]), anchor_places(settings)
    for event in _plots_and_rays(settings):
        if event.topic == TRUTH or not settings.anchors_alone:
            yield event
        is_cut = 0 <= event.item.time - settings.cut_start < settings.cut_duration
        for name, place in places.items() if event.topic == TRUTH and len(event.item.ids) else ():
            error = random.normal() + _BLOCKED * random.exponential() * (random.random() < settings.blocked_share)
            distance = np.linalg.norm(event.item.positions[event.item.ids.argmin()] - place)
            if not (is_cut and name == settings.cut):
                measured = AnchorRange(event.item.time, name, abs(float(distance + settings.anchor_stddev * error)))
                yield Event(event.time, "ranges", measured)


def _plots_and_rays(settings: SiteSettings) -> Iterator[Event]:
    random, count, every = (
        np.random.default_rng([settings.seed, 1]),
        0,
        max(round(settings.scan_period / bearings.STEP), 1),
    )
    noise = np.array([settings.range_stddev, settings.azimuth_stddev, 2 * settings.azimuth_stddev])
    for event in bearings.sightings(settings):
        is_cut = 0 <= event.item.time - settings.cut_start < settings.cut_duration
        if not (is_cut and getattr(event.item, "receiver", None) == settings.cut):
            yield event
        count += event.topic == TRUTH
        if event.topic == TRUTH and count % every == 0:
            plots = radar.polar(event.item._replace(positions=event.item.positions - radar_place(settings)))[:, :3]
            plots = (plots + noise * random.normal(size=plots.shape))[
                random.random(len(plots)) < settings.detection_probability
            ]
            clutter = random.uniform(0, [3 * settings.radius, math.pi, 0.6], (random.poisson(settings.false_plots), 3))
            ranges, azimuths, elevations = np.concatenate([plots, clutter]).T
            scan = radar.NumberedScan(
                event.time,
                ranges,
                azimuths,
                elevations if settings.elevation else None,
                sensor=RADAR,
                number=count // every,
            )
            if not (is_cut and settings.cut == RADAR):
                yield Event(event.time, "plots", scan)
