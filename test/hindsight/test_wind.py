"""`--smooth` for an aircraft's wind."""

import cmath

import numpy as np
import pytest
from altitude_hindsight import both

from support.flights import WIND, measured, winged


def errors(rows, **sensors):
    """The largest of the wind after 12 s and of the position, live and smoothed."""
    times, places = np.array([row[:2] for row in rows]).T
    found = []
    for states in both(measured(rows, **sensors), "disturbance")[:2]:
        winds = [abs(complex(*each.disturbance[:2]) - WIND) for each in states if each.time > 12]
        offsets = [abs(complex(*each.mean[:2]) - np.interp(each.time, times.real, places)) for each in states[20:]]
        found.append((np.max(winds), np.max(offsets)))
    return np.transpose(found)


def test_a_pitot_that_fades_teaches_no_wind_from_when_it_began():
    wind, position = errors(winged(50), reading=lambda time, value: value * np.clip(1 - (time - 30) / 12, 0.2, 1))
    assert wind[0] > 3
    assert wind[1] < 0.3
    assert position[1] <= position[0]


def test_a_landing_teaches_no_wind():
    def rolling(time):
        return None if time < 30 else max(0, 1 - (time - 30) / 8) * cmath.rect(14, 6.25)

    wind, _ = errors(winged(42, yaw=lambda time: 0.25 * min(time, 25), ground=rolling))
    assert wind[0] > 3
    assert wind[1] < 0.5


@pytest.mark.parametrize("end", [31.5, 40, np.inf])
def test_the_backward_pass_stays_bounded_while_a_stand_in_replaces_the_pitot(end):
    wind, position = errors(winged(50), reading=lambda time, value: 0.3 * value if 30 < time < end else value)
    assert wind[1] < 0.3
    assert position[1] < 1


def test_a_real_change_of_the_wind_before_a_fault_is_kept():
    def changing(time):
        return WIND + 3 * np.clip((time - 20) / 10, 0, 1)

    samples = measured(winged(40, wind=changing), lambda time, value: 0.3 * value if time > 33 else value)
    states = [each for each in both(samples, "disturbance").smooth if 12 < each.time < 34.5]
    assert max(abs(complex(*each.disturbance[:2]) - changing(each.time)) for each in states) < 1
