"""What the wind estimator says of itself. Nothing here changes an estimate."""

import cmath
import math
from collections.abc import Iterator

from estimation_nodes.estimators.base import Health
from estimation_nodes.estimators.disturbance.aircraft import HOLDING_TIME, MULTIROTOR, Aircraft
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.wind_triangle import DELAY, DRAG, GAIN, POSITION, VELOCITY, WindFilter, shows_wind
from estimation_nodes.findings import OK, WARN, Finding, rounded
from estimation_nodes.poses import direction_from

_SHOWN_TIME = 3.0  # s for which a jump is reported
_NAMING_TIME = 3.0  # s for which a pitot must seem wrong; a landing or a dropout is over by then
_FAR = 100.0  # m of standard deviation, beyond which a position is of little use
_UNKNOWN = 0.6  # of its prior standard deviation, above which a calibration counts as not learnt
_SCALES, _WORST_HEADING, _LEAST_DRAG = (0.7, 1.4), 0.35, 0.1  # what sound sensors stay within; rad, and 1/s
_SIGMAS = 3.0  # by which a calibration must be outside of that
_WORST_GUST = 3.0  # m/s
_REMEDY = "name the topics with --topic or a remapping, or the CSV columns with --column"


def lacking(*names: str) -> Finding:
    return Finding(WARN, "no_wind_input", "", f"the wind cannot be estimated without {' and '.join(names)}; {_REMEDY}")


def judge(aircraft: Aircraft, time: float, began: float, health: Health) -> None:
    """Adds to `health`. An input is missed once the others have come for a while since `began`."""
    health.values["vehicle"] = "fixed wing" if aircraft.is_fixed_wing else "multirotor"
    if (missing := _missing(aircraft, time)) and time - began > HOLDING_TIME:
        health.findings.append(lacking(*missing))
    if (current := aircraft.filter) is None:
        # No finding, as a receiver may need minutes for its first fix.
        health.problems += [f"there is no position yet; wait for a fix, or {_REMEDY}"] * (time - began > HOLDING_TIME)
        return
    mean, covariance = current.merged()
    health.values["wind"] = "unknown" if not shows_wind(covariance) else "estimated" if current.signal else "held"
    health.values["position scatter stddev"] = aircraft.fixes.scatter
    health.findings += _on_position(aircraft, current, covariance)
    if not aircraft.phase.is_flying and not missing:
        health.findings.append(_on_the_ground(aircraft, time, math.hypot(*mean[VELOCITY][:2])))
    if aircraft.wing.has_failed and time - aircraft.changed > _NAMING_TIME and "airspeed" not in missing:
        text = (
            "the airspeed is stuck or far from what the fixes show, as with a blocked pitot, so the wind comes from "
            "the heading alone; check the tube, or set check_airspeed to false"
        )
        health.findings.append(Finding(WARN, "failed", "airspeed", text))
    if shows_wind(covariance):
        health.values |= _learnt(aircraft, current, mean, covariance)
    if current.signal:
        health.findings += _on_calibration(aircraft, current, mean, covariance)


def _missing(aircraft: Aircraft, time: float) -> list[str]:
    has_attitude = time - aircraft.attitude.time <= HOLDING_TIME
    # In flight, one that is stuck or marked as invalid has a finding of its own.
    has_airspeed = aircraft.reading(time) is not None or (
        aircraft.wing.is_flying and time - aircraft.airspeed.time <= HOLDING_TIME
    )
    names = ["attitude"] * (not has_attitude)
    if aircraft.is_fixed_wing:
        return names + ["airspeed"] * (not has_airspeed)
    return names + ["airspeed (fixed wing) or roll (multirotor)"] * (has_attitude and aircraft.attitude.roll is None)


def _on_position(aircraft: Aircraft, current: WindFilter, covariance: Array) -> Iterator[Finding]:
    then, size = aircraft.fixes.jump
    if current.time - then < _SHOWN_TIME:
        text = f"the position jumped by {rounded(size)} m, which is not taken for wind; check the receiver"
        yield Finding(WARN, "jump", "position", text, size)
    if aircraft.fixes._replace(time=max(aircraft.fixes.time, aircraft.resumed)).is_gap(current.time):
        stddev, seconds = math.sqrt(covariance[POSITION, POSITION][:2, :2].trace()), current.time - aircraft.fixes.time
        way = "dead reckoning" if current.signal else "the last velocity"
        text = f"no fix for {rounded(seconds)} s; the position goes on by {way}, and is good to {rounded(stddev)} m"
        yield Finding(WARN if stddev > _FAR else OK, "no_fix", "position", text, stddev)


def _on_the_ground(aircraft: Aircraft, time: float, speed: float) -> Finding:
    reading = aircraft.airspeed.speed or 0.0
    if time - aircraft.wing.idle_since > _NAMING_TIME:
        text = (
            f"the aircraft moves at {rounded(speed)} m/s while its airspeed is {abs(reading):.1f} m/s, so no wind is "
            "learnt; if it was flying on its wings, the pitot is blocked or covered"
        )
        return Finding(WARN, "too_low", "airspeed", text, speed)
    sign = "a steady airspeed above min_airspeed" if aircraft.is_fixed_wing else "a tilt that moves, as in flight"
    return Finding(OK, "not_flying", "", f"no wind is learnt until there is {sign}")


def _learnt(aircraft: Aircraft, current: WindFilter, mean: Array, covariance: Array) -> dict[str, float | str]:
    gain, (wind, _) = complex(*mean[GAIN]), current.wind(mean, covariance)
    values: dict[str, float | str] = {
        "wind speed, m/s": math.hypot(*wind),
        "wind from, degrees": direction_from(*wind),
        "gust stddev, m/s": current.gust_stddev / max(mean[DRAG], 0.1),
        "heading error, degrees clockwise": math.degrees(cmath.phase(gain)),
        "position delay, s": mean[DELAY] + current.airframe.lag,
    }
    if aircraft.is_fixed_wing:
        return values | {"true over measured airspeed": abs(gain)}
    return values | {"drag, 1/s": mean[DRAG] * current.airframe.response}


def _on_calibration(aircraft: Aircraft, current: WindFilter, mean: Array, covariance: Array) -> Iterator[Finding]:
    gain, stddevs, airframe = complex(*mean[GAIN]), covariance.diagonal() ** 0.5, current.airframe
    scale, angle, margin = abs(gain), cmath.phase(gain), _SIGMAS * stddevs[GAIN].max()
    drag, drag_margin = airframe.response * mean[DRAG], airframe.response * _SIGMAS * stddevs[DRAG]
    if aircraft.fixes.roughness > _WORST_GUST * max(mean[DRAG], 1) or (
        not aircraft.is_fixed_wing and drag + drag_margin < _LEAST_DRAG
    ):
        text = (
            f"the fixes do not follow the {'airspeed and heading' if aircraft.is_fixed_wing else 'tilt'}, so the wind "
            "is doubtful; unless the air is very rough, check `vehicle`, that yaw is anticlockwise from east, and "
            "that position_stddev is not far too small"
        )
        yield Finding(WARN, "poor_fit", "", text, aircraft.fixes.roughness)
    elif abs(angle) > _WORST_HEADING + margin / max(scale, 0.1):
        text = f"the heading is off by {abs(math.degrees(angle)):.0f} degrees, which is allowed for; check the compass"
        yield Finding(WARN, "heading_error", "attitude", text, abs(angle))
    elif not (_SCALES[0] - margin < scale < _SCALES[1] + margin) and aircraft.is_fixed_wing:
        text = (
            f"the true airspeed is {rounded(scale)} times the reading, which is allowed for; unless it flies high, "
            "check the unit, the calibration and the tube"
        )
        yield Finding(WARN, "scale", "airspeed", text, abs(math.log(scale)))
    index, prior = (GAIN.start, airframe.scale_stddev) if aircraft.is_fixed_wing else (DRAG, MULTIROTOR.drag_stddev)
    if stddevs[index] > _UNKNOWN * prior:
        need = "a turn shows the sensors' errors" if aircraft.is_fixed_wing else "flight to and fro shows the drag"
        yield Finding(OK, "not_calibrated", "", f"the wind is rough until {need}")
