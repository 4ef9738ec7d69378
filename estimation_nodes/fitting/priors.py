"""How well each value is known before the recording is looked at."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.errors import InputError, nearest
from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.flight import CLOCK, COLUMNS, FOCAL, RANGE, RATE, SHIFT, TURN, Flight
from estimation_nodes.fitting.sensors import GPS

_POSITION, _OF_RIG = 3.0, 0.1  # m, as a phone gives it; but at most this share of the rig's size
_ORIENTATION, _NO_ORIENTATION = 0.1, 1.0  # rad
_CLOCK, _RATE, _FOCAL = 1.0, 3e-4, 0.03
_RANGE_NOISES, _OF_RANGE = 3.0, 0.01
_TAIL = 3.0  # standard deviations past which a value is taken to be plain wrong, and pulls no harder
_UNRELATED = 0.5  # rad; an orientation that is further off says nothing


class Priors(NamedTuple):
    """In the shape of the corrections."""

    stddevs: Array
    """Zero for what is fixed."""
    stated: Array
    """The user said so."""

    def holding(self, held: Array) -> "Priors":
        return self._replace(stddevs=np.where(held, 0.0, self.stddevs))

    def fixing(self, numbers: Sequence[int]) -> "Priors":
        """With all values of these sensors held."""
        return self.holding(np.isin(np.arange(len(self.stddevs)), numbers)[:, None])

    def at(self, corrections: Array) -> tuple[Array, Array]:
        """The weight of each value, and how far it is from where it is pulled."""
        stddevs, offsets = self.stddevs.copy(), corrections.copy()
        for columns in COLUMNS.values():
            size = np.linalg.norm(corrections[:, columns], axis=1, keepdims=True)
            stddevs[:, columns] = np.maximum(stddevs[:, columns], size / _TAIL * ~self.stated[:, columns])
        unrelated = (np.linalg.norm(corrections[:, TURN], axis=1) > _UNRELATED) & ~self.stated[:, TURN].any(axis=1)
        offsets[unrelated, TURN], stddevs[unrelated, TURN] = 0.0, _NO_ORIENTATION
        return np.where(self.stddevs > 0, np.maximum(stddevs, 1e-9) ** -2, 0.0), offsets


def priors_of(flight: Flight, stated: Mapping[str, float]) -> Priors:
    """The keys of `stated` are `SENSOR.value`, `SENSOR` for all its values, or `value` for all sensors."""
    stddevs = flight.unchanged()
    size = np.linalg.norm(np.ptp(flight.places[[each.group != GPS for each in flight.sensors]], axis=0))
    for number, (sensor, own) in enumerate(zip(flight.sensors, stddevs, strict=True)):
        if sensor.group == GPS:
            continue
        own[CLOCK], own[RATE], own[FOCAL] = _CLOCK, _RATE * (not sensor.has_range), _FOCAL * sensor.is_camera
        if sensor.has_range and not sensor.name and flight.sensors[-1].group != GPS:
            own[CLOCK] = 0.0  # no parameter holds it
        reach = np.median(sensor.ranges) if sensor.has_range and sensor.ranges.size else 0.0
        if sensor.has_range:
            own[RANGE] = max(_RANGE_NOISES * flight.noise[number, 2], _OF_RANGE * reach)
        if not sensor.is_carried:
            own[SHIFT] = min(_POSITION, _OF_RIG * max(size, reach)) or _POSITION
            own[TURN] = _ORIENTATION if sensor.is_turned else _NO_ORIENTATION
        if sensor.flat:
            own[2:5] = 0.0  # its height, roll and pitch
    said, labels = np.zeros(stddevs.shape, bool), [sensor.label for sensor in flight.sensors]
    keys = {value: (slice(None), columns) for value, columns in COLUMNS.items()}
    for number, label in enumerate(labels):
        keys[label] = (slice(number, number + 1), list(range(stddevs.shape[1])))
        keys |= {f"{label}.{value}": (keys[label][0], columns) for value, columns in COLUMNS.items()}
    for key in sorted(stated, key=lambda key: key not in COLUMNS):
        if key not in keys:
            raise InputError(f"{key} is no sensor or value of this recording; the nearest is {nearest(key, keys)}")
        if stated[key] and key in labels:
            raise InputError(f"--stddev {key} names no value; write one, as in {key}.position")
        stddevs[keys[key]], said[keys[key]] = stated[key] * (stddevs[keys[key]] > 0), True
    return Priors(stddevs, said)
