"""Turns the state into findings: which sensor is wrong, how, and what to do about it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.sensors import (
    BAROMETERS,
    GPS,
    GPS_VELOCITY,
    IMU,
    LIVE,
    PRESSURE,
    RANGE,
    SECOND_PRESSURE,
    SENSORS,
    VISION,
)
from estimation_nodes.estimators.altitude.state import Snapshot, State
from estimation_nodes.findings import ERROR, OK, WARN, Finding


class _Kind(NamedTuple):
    level: str
    lasting: float
    """Seconds for which the symptom must show."""
    text: str


_KINDS = {
    "runaway": _Kind(WARN, 2.0, "{name} has moved {size:.1f} m from the other sensors and is outvoted; {remedy}"),
    "step": _Kind(WARN, 0.0, "{name} stepped by {size:.1f} m and the other sensors did not; {remedy}"),
    "wrong_speed": _Kind(WARN, 5.0, "{name} is {size:.1f} m/s off the other sensors and is outvoted; {remedy}"),
    "noisy": _Kind(WARN, 3.0, "{name} is {size:.0f} times as noisy as it is set or stated to be; {remedy}"),
    "spikes": _Kind(OK, 0.0, "up to {size:.0%} of the samples of {name} were spikes, and were ignored"),
    "many_spikes": _Kind(WARN, 3.0, "{size:.0%} of the samples of {name} fit no other sensor; {remedy}"),
    "stuck": _Kind(
        WARN, 0.0, "{name} is stuck at one value and is not used; check its driver, or set detect_stuck to false"
    ),
    "silent": _Kind(WARN, 3.0, "{name} has given nothing usable for {size:.0f} s; check its driver and its link"),
    "airflow": _Kind(OK, 0.0, "{name} was {size:.1f} m off for a while, as in ground effect, a gust or a fast dash"),
    "offset": _Kind(WARN, 20.0, "{name} has been {size:.1f} m off the other sensors for a long time; {remedy}"),
    "far_off": _Kind(WARN, 2.0, "{name} is {size:.1f} m off the other sensors, more than airflow explains; {remedy}"),
    "bias": _Kind(WARN, 2.0, "{name} reads {size:.1f} m/s² off and is corrected by the other sensors; {remedy}"),
    "disagrees": _Kind(WARN, 5.0, "{name} does not show the motion that the other sensors see; {remedy}"),
    "vibration": _Kind(WARN, 3.0, "{name} shakes by {size:.1f} m/s² and is given little weight; {remedy}"),
    "ground_step": _Kind(OK, 0.0, "the ground below stepped by {size:.1f} m, as at a table or a wall"),
    "withheld": _Kind(
        OK,
        0.0,
        "{name} became {size:.1f} m shorter at once, so the autopilot gets none until it behaves as the ground does; "
        "to stop that, set withhold_steps to false",
    ),
    "relocalised": _Kind(OK, 0.0, "{name} jumped by {size:.1f} m, as when it relocalises, and z did not"),
    "not_ground": _Kind(
        WARN,
        1.0,
        "{name} sees something {size:.1f} m away that does not behave as the ground does, so the height is unknown; "
        "look for fog, a covered lens, a slung load or a frozen driver",
    ),
    "scattered": _Kind(WARN, 3.0, "{name} gives random distances, so the height is unknown; {remedy}"),
    "orientation": _Kind(
        WARN,
        0.0,
        "the orientation of {name} puts gravity {size:.0f} degrees from the vertical, so neither its acceleration nor "
        "its tilt is used; check imu_world, the order of the quaternion's x, y, z and w, and that orientation and "
        "acceleration have the same axes",
    ),
    "too_close": _Kind(OK, 0.0, "{name} says too close, so the few echoes among that are taken as false"),
    "undecided": _Kind(
        WARN,
        3.0,
        "two sensors of position have drifted apart by {size:.1f} m, and nothing says which is right; the variance of "
        "z covers both. A third, or GPS vertical speed, would decide",
    ),
    "mismatch": _Kind(WARN, 2.0, "the IMU and GPS disagree on the motion, and no third sensor says which is right"),
    "conflict": _Kind(
        ERROR, 3.0, "the sensors disagree on z by {size:.0f} m and none can be preferred; check them all"
    ),
    "blind": _Kind(ERROR, 5.0, "no sensor of position is usable, so z drifts without bound; check those inputs"),
}
_BAROMETER_REMEDY = "check that its port is open, and sheltered from wind, light and heat"
_REMEDIES = {
    PRESSURE: _BAROMETER_REMEDY,
    SECOND_PRESSURE: _BAROMETER_REMEDY,
    VISION: "check its view, its calibration, and that its frame has z up",
    GPS: "check the antenna's view of the sky, and for interference",
    RANGE: "clean it, and check what lies in its beam",
    IMU: "damp its mounting, balance the propellers, and check its calibration and orientation",
}

_SHOWN = 1.0  # s for which an event stays a symptom
_MISSED = 20  # samples in a row that a radio link may lose
_NOISY = 6.0  # times the setting
_SOME_SPIKES, _MANY_SPIKES = 0.03, 0.4  # shares of the last 50 samples or so
_AIRFLOW, _LARGEST_AIRFLOW = 1.0, 8.0  # m
_BIAS = 0.8  # m/s²
_SLOWEST_IMU = 0.15  # s between samples; with more, vibration cannot be told from motion
_SPEED_ERROR = 0.7  # m/s
_UNLIKELY = 0.1  # probability
_PARTED, _CONFLICT = 7.5, 20.0  # m; more than a sound receiver wanders, and more than a pilot could allow for

Symptom = tuple[str, str, float]
"""Its code, sensor and size."""


def symptoms(state: State, snapshot: Snapshot, time: float) -> dict[tuple[str, str], tuple[float, float]]:
    """Those that show at `time`, as `State.symptoms` has them."""
    found = [each for name in state.sensors for each in _of_sensor(state, name, time)] + list(_of_state(state))
    trusted = state.witnesses().keys() - {name for code, name, _ in found if code in ("runaway", "many_spikes")}
    errors = [state.drifts[name].recent for code, name, _ in found if code == "runaway"]
    if not trusted:  # nobody is left to speak against them
        found = [each for each in found if each[0] != "runaway"]
        found.append(("conflict", "", max(*errors, 0) - min(*errors, 0)) if errors else ("blind", "", 0.0))
    found += _of_imu(state, snapshot, time, trusted)
    last = state.symptoms if time - state.reviewed < LIVE else {}
    return {(code, name): (last.get((code, name), (time,))[0], abs(size)) for code, name, size in found}


def findings(state: State) -> Iterator[Finding]:
    for (code, name), (since, size) in state.symptoms.items():
        level, lasting, text = _KINDS[code]
        if state.reviewed - since >= lasting:
            sensor, label = GPS if name == GPS_VELOCITY else name, name
            if name in BAROMETERS and len(state.barometers) > 1 and code not in ("airflow", "offset", "far_off"):
                label = f"{name} from {state.barometers[BAROMETERS.index(name)]!r:.80}"
            yield Finding(level, code, sensor, text.format(name=label, size=size, remedy=_REMEDIES.get(sensor)), size)


def _of_sensor(state: State, name: str, time: float) -> Iterator[Symptom]:
    sensor, notable = state.sensors[name], SENSORS[name].notable
    silence = time - max(sensor.heard, sensor.repeated)
    if sensor.stuck:
        yield "stuck", name, 0.0
    elif name != RANGE and silence > max(LIVE, _MISSED * sensor.interval):  # a range that has no echo is no fault
        yield "silent", name, silence
    if name not in state.live:
        return
    if sensor.factor > _NOISY**2:
        yield "noisy", name, math.sqrt(sensor.factor)
    if sensor.impulse_share > _SOME_SPIKES:
        yield "many_spikes" if sensor.impulse_share > _MANY_SPIKES else "spikes", name, sensor.impulse_share
    step, drift = sensor.step[1] * (time - sensor.step[0] < _SHOWN), state.drifts.get(name)
    if name == RANGE:
        if step and not state.echo.is_carried:
            yield "ground_step", name, step
    elif abs(step) > notable / 2:
        yield "relocalised" if SENSORS[name].relocalises else "step", name, step
    elif drift and max(abs(drift.recent) / 2, abs(drift.faulted)) - abs(state.parted) > notable:
        yield "runaway", name, drift.recent


def _of_state(state: State) -> Iterator[Symptom]:
    x = state.mean
    if abs(air := x[h.AIR]) > _AIRFLOW:
        yield "airflow", PRESSURE, air
    if abs(air) > 2 * _AIRFLOW:
        yield "offset", PRESSURE, air
    if abs(air) > _LARGEST_AIRFLOW:
        yield "far_off", PRESSURE, air
    if GPS_VELOCITY in state.live and abs(error := x[h.SPEED_ERROR] + x[h.SPEED_BIAS]) > _SPEED_ERROR:
        yield "wrong_speed", GPS_VELOCITY, error
    if state.echo.is_carried and state.time - state.echo.block.start < _SHOWN:
        yield "not_ground", RANGE, state.echo.distance
    if state.shortening.size and state.time - state.echo.block.start < _SHOWN:
        yield "withheld", RANGE, state.shortening.size
    if state.time - state.scattered < _SHOWN:
        yield "scattered", RANGE, 0.0
    if state.echo.is_too_close:
        yield "too_close", RANGE, 0.0
    # Air that is 15 K off the standard's temperature stretches a climb by 5 %.
    if (parted := abs(state.parted) - 0.05 * abs(x[h.ALTITUDE] - (state.base or x[h.ALTITUDE]))) > _PARTED:
        yield "conflict" if parted > _CONFLICT else "undecided", "", state.parted


def _of_imu(state: State, snapshot: Snapshot, time: float, trusted: set[str]) -> Iterator[Symptom]:
    imu, gravity, bias = snapshot.imu, snapshot.gravity, state.mean[h.IMU_BIAS]
    if gravity.is_wrong:
        yield "orientation", IMU, math.degrees(gravity.angle)
    elif IMU in state.live:
        if abs(bias) > _BIAS:
            yield ("mismatch", "", bias) if trusted == {GPS} else ("bias", IMU, bias)
        if state.chances[h.IMU, "sound"] < _UNLIKELY and len(trusted) > 1 and state.is_sound(h.SPEED):
            yield "disagrees", IMU, 0.0
        if imu.is_vague and imu.interval < _SLOWEST_IMU:
            yield "vibration", IMU, math.sqrt(imu.variance)
    elif imu.samples and time - gravity.time > max(LIVE, _MISSED * imu.interval):
        yield "silent", IMU, time - gravity.time
