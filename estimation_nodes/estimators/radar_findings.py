"""The findings about radars. Advice is given only where the plots themselves bear it out."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from estimation_nodes.estimators.radar.model import COMPONENTS
from estimation_nodes.estimators.radar.presets import preset_for
from estimation_nodes.estimators.receiver_findings import CALIBRATE, MISALIGNED, STANDS_OUT
from estimation_nodes.estimators.track_outputs import label
from estimation_nodes.estimators.track_review import PROVEN, RadarRecord
from estimation_nodes.findings import ERROR, OK, WARN, Finding, rounded
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take

WAIT_LOOKS = 15
"""In which a track is sure to start."""
_UNITS = ("m", "rad", "rad", "m/s")  # of the components
_WRONG = 6.0  # times the setting, either way; learning makes up for less
_BIASED = 5.0  # times the setting: a slow error
_FOLDED = 5.0  # standard deviations
_LEAST_FLIPPED, _MOST = 2, 0.8  # stretches of tracks, and their share
_LEAST_CELLS = 10  # of `range_stddev` that a radar reaches
_CROWDED = 0.1  # of the plots


def findings(number: int, record: RadarRecord, store: TrackStore, has_tracked: bool) -> Iterator[Finding]:
    sensors, name = store.sensors, label(store.sensors, number)
    if record.seeing > WAIT_LOOKS and (recurring := sensors.unexplained[number, 1]) > record.explained:
        text = (
            f"{recurring / (recurring + record.explained):.0%} of the plots of {name} that recur from scan "
            "to scan have no track; check the plot noise, max_speed, and that each message is one whole scan"
        )
        yield Finding(WARN if has_tracked else ERROR, "untracked", name, text, recurring)
    if record.tracked.flipped >= max(_LEAST_FLIPPED, _MOST * record.tracked.judged):
        text = (
            f"the range rates of {name} fit how its plots move only with the other sign; set "
            f"{_parameter(sensors, number, 'flip_range_rate')} to true, or to false if it is true"
        )
        yield Finding(WARN, "flipped_doppler", name, text)
    elif _is_folded(store, number):
        text = (
            f"some range rates of {name} have wrapped round its Doppler limit, so only their changes are used; to "
            "take them as they are, set check_doppler to false"
        )
        yield Finding(OK, "folded_doppler", name, text)
    yield from _of_noise(number, record, sensors)
    if record.reviews > WAIT_LOOKS:
        yield from _of_range_setting(number, record, sensors) if record.close.share > _CROWDED else ()
        yield from _of_bias(number, sensors) if sensors.total > 1 else ()


def too_coarse(records: Mapping[int, RadarRecord], sensors: Sensors) -> Iterator[str]:
    """A `range_stddev` that blurs the whole scene. It is a problem and no finding, as a farther plot disproves it."""
    reach = max((record.reach for record in records.values()), default=0.0)
    for number in records:
        if 0 < reach < _LEAST_CELLS * sensors.specs[number].stddevs[0]:
            preset, parameter = preset_for(reach, False), _parameter(sensors, number, "range_stddev")
            remedy = f"start from config/{preset}" if preset else f"set it to {rounded(reach / 100, 1)} m or less"
            yield f"{label(sensors, number)} reaches {reach:.0f} m, so {parameter} is too large; {remedy}"


def _parameter(sensors: Sensors, number: int, name: str) -> str:
    own = sensors.specs[number].name
    return f"sensors.{own}.{name}" if own and sensors.ranging.sum() > 1 else name


def _of_noise(number: int, record: RadarRecord, sensors: Sensors) -> Iterator[Finding]:
    name, noises = label(sensors, number), np.minimum(np.sqrt(sensors.white[number]), record.tracked.stddevs)
    for part, unit, noise, setting in zip(COMPONENTS, _UNITS, noises, np.sqrt(sensors.given[number]), strict=True):
        if noise > _WRONG * setting:
            parameter = _parameter(sensors, number, f"{part}_stddev")
            text = (
                f"{name} is {noise / setting:.0f} times as noisy as {parameter} says; set that to {rounded(noise)} "
                f"{unit}"
            )
            yield Finding(WARN, f"noisy_{part}", name, text, noise)


def _of_range_setting(number: int, record: RadarRecord, sensors: Sensors) -> Iterator[Finding]:
    """A setting that is too high does harm where it makes one object of several."""
    spec, name, (noise, gap) = sensors.specs[number], label(sensors, number), record.close.sizes
    setting, parameter = spec.stddevs[0], _parameter(sensors, number, "range_stddev")
    if 0 < _WRONG * noise < min(setting, gap) and gap > spec.cluster_distance:
        text = (
            f"{parameter} is {setting / noise:.0f} times the noise of {name}, so objects {rounded(gap)} m apart may be "
            f"taken for one; set it to {rounded(noise)} m, and set cluster_distance if one object gives several plots"
        )
        yield Finding(WARN, "coarse_range", name, text, noise)


def _of_bias(number: int, sensors: Sensors) -> Iterator[Finding]:
    ratios = np.sqrt(sensors.slow / sensors.given * sensors.measured)[:, :2].max(axis=1)
    if ratios[number] > _BIASED:
        (along, across), name = np.sqrt(sensors.slow[number, :2]), label(sensors, number)
        text = (
            f"the plots of {name} lie about {rounded(along)} m in range and {rounded(math.degrees(across))} degrees "
            f"in azimuth from the tracks; a sensor has moved or its clock has slipped, so {CALIBRATE}"
        )
        is_alone = sensors.total > 2 and ratios[number] > STANDS_OUT * np.sort(ratios)[-2]
        yield Finding(WARN, MISALIGNED, name * bool(is_alone), text, across)


def _is_folded(store: TrackStore, number: int) -> bool:
    """Whether a track's range rates have a bias."""
    biases, tracks = store.biases, store.tracks
    folds = (biases.folds & (biases.sensors == number)).nonzero()[0]
    if not folds.size:
        return False
    state, component = biases.states[number, biases.components[folds[0]]], biases.components[folds[0]]
    x, P = take(tracks, (tracks.ids != 0) & (tracks.hits > PROVEN) & (tracks.support[:, number] > LIKELY)).merged()
    return bool((x[:, state] ** 2 > _FOLDED**2 * (P[:, state, state] + store.sensors.white[number, component])).any())
