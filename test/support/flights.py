"""Scripted flights whose wind triangle holds exactly, so that a test can break one sensor at a time."""

import cmath

import numpy as np

from estimation_nodes.api import Airspeed, Attitude, PositionFix, Stream

WIND = 4 - 3j
STEP = 0.2  # s


def turning(time):
    """A circle in 25 s."""
    return 0.25 * time


def winged(seconds, yaw=turning, airspeed=lambda time: 16, wind=lambda time: WIND, ground=None, seed=0):
    """Rows of time, place (east + i north), yaw and the pitot's reading, with noise on the last.

    `ground(time)` gives a velocity over the ground where the wings do not carry the aircraft, and else None.
    """
    random, place, rows = np.random.default_rng(seed), 0j, []

    def velocity(time):
        held = ground and ground(time)
        return cmath.rect(airspeed(time), yaw(time)) + wind(time) if held is None else held

    for time in STEP * np.arange(round(seconds / STEP)):
        along = ((velocity(time) - wind(time)) / cmath.rect(1, yaw(time))).real
        rows.append((round(time, 6), place, yaw(time), max(along, 0) + 0.2 * random.normal()))
        place += STEP * velocity(time + STEP / 2)
    return rows


def measured(rows, reading=lambda time, value: value, place=lambda time, value: value, yaw=lambda value: value):
    """Each function changes a sensor's value, or withholds it with None."""
    random = np.random.default_rng(1)
    for time, true_place, true_yaw, true_reading in rows:
        if (value := reading(time, true_reading)) is not None:
            yield Airspeed(time, value)
        yield Attitude(time, yaw(true_yaw))
        if (value := place(time, true_place)) is not None:
            yield PositionFix(time + 0.001, [value.real, value.imag, 50] + 0.2 * random.normal(size=3))


class Run:
    def __init__(self, measurements, **parameters):
        stream = Stream("disturbance", **parameters)
        self.states = [state for each in measurements for state in stream.push(each)] + stream.flush()
        self.times = np.array([each.time for each in self.states])
        self.winds = np.array([complex(*each.disturbance[:2]) for each in self.states])
        self.findings = {each.label: each for each in stream.findings}
        self.warned = {each.label for each in stream.findings if each.level != "ok"}

    def at(self, time):
        return self.states[np.searchsorted(self.times, time + 0.01) - 1]

    def wind_error(self, start, end=np.inf, wind=WIND):
        """The largest."""
        return np.abs(self.winds[(start <= self.times) & (self.times <= end)] - wind).max()


def distance(vector, place):
    return abs(complex(*vector[:2]) - place)


def normalised(vector, covariance, true):
    """The squared horizontal error over its covariance; 5.99 bounds 95 %."""
    error = vector[:2] - [true.real, true.imag]
    return error @ np.linalg.solve(covariance[:2, :2], error)
