"""The sensor's pose in a CSV row: in metres or on the map, and turned by a quaternion or by roll, pitch and yaw."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from estimation_nodes import geodesy
from estimation_nodes.catalog.definition import Row
from estimation_nodes.errors import InputError, Rejected
from estimation_nodes.files.text_files import words
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.poses import Pose, rotation_matrix

_POSITION, _LOCATION = ("sensor_x", "sensor_y", "sensor_z"), ("sensor_latitude", "sensor_longitude", "sensor_altitude")
_QUATERNION = ("sensor_qx", "sensor_qy", "sensor_qz", "sensor_qw")
_ANGLES = ("sensor_roll", "sensor_pitch", "sensor_yaw")
COLUMNS = (*_POSITION, *_LOCATION, *_QUATERNION, *_ANGLES)
_ANY = frozenset(COLUMNS)

# The words of a heading. A plain `heading` may be the object's, and `radar_azimuth` the plot's.
_OWNER = r"sensor|receiver|radar|camera|cam|antenna|mount|gimbal|platform|ego|ownship"
_TURN = r"yaw|pitch|roll|heading|hdg|tilt|pan|theta|phi|psi|rot|rotation|orientation|attitude|quat|quaternion|q[xyzw]?"
_DIRECTION = r"azimuth|az|elevation|el|bearing|angle|direction|boresight|r[xyz]"
_ORIENTATION = re.compile(
    rf"(?=.*\b({_OWNER})\b).*\b({_TURN})\b|(?=.*\b(sensor|mount)\b).*\b({_DIRECTION})\b|({_OWNER})({_TURN})\b"
)
_DERIVED = re.compile(r"\b(rate|speed|velocity|vel|stddev|std|sigma|variance|var|error|accuracy|noise|resolution)\b")
_FORMS = "sensor_qx to sensor_qw, or sensor_yaw with any of sensor_pitch and sensor_roll"


class RowPoses:
    """`unknown` are the headings of the file that are none of our columns."""

    def __init__(self, unknown: Sequence[str], origin: Sequence[float], ledger: Ledger) -> None:
        self._origin, self._ledger = origin, ledger
        self._angles: dict[str, set[str]] = {}
        """Those that each sensor has given."""
        self._strays = ", ".join(filter(_is_orientation, unknown))[:200]

    def position(self, row: Row, sensor: str) -> np.ndarray | None:
        """For a sensor whose orientation does not matter."""
        is_placed = any(column in row.cells for column in _POSITION + _LOCATION)
        return self._place(row, sensor).position if is_placed else None

    def pose(self, row: Row, sensor: str) -> Pose | None:
        cells, has_pose = row.cells, not _ANY.isdisjoint(row.cells)
        has_quaternion = has_pose and any(column in cells for column in _QUATERNION)
        # Beside quaternions, another form only repeats them.
        if self._strays and not has_quaternion and (has_pose or "sensor_qw" not in row.columns):
            raise InputError(
                f"{self._strays} looks like the sensor's orientation, which is read only from {_FORMS}; rename or "
                "remove it, or choose it as in --column sensor_yaw:=HEADING:compass"
            )
        if not has_pose:
            return None
        if has_quaternion:
            quaternion = [cells.get(column, math.nan) for column in _QUATERNION]
            if not abs(math.hypot(*quaternion) - 1) < 0.05:
                raise Rejected("bad_pose", "sensor_qx to sensor_qw must all be given, and have length 1", sensor)
            turn = rotation_matrix(*quaternion)
        else:
            turn = self._turn(row, sensor)
        place = self._place(row, sensor)
        return Pose(place.position, place.rotation @ turn)

    def _place(self, row: Row, sensor: str) -> Pose:
        """With the axes of east, north and up at that place."""
        cells = row.cells
        if "sensor_x" in cells or "sensor_latitude" not in cells:
            position = [cells.get("sensor_x", math.nan), cells.get("sensor_y", math.nan), cells.get("sensor_z", 0.0)]
            if not math.hypot(*position) < 1e8:
                raise Rejected("bad_pose", "a pose takes sensor_x and sensor_y, or sensor_lat and sensor_lon", sensor)
            return Pose(np.array(position))
        if not self._origin:
            raise InputError(
                f"row {row.line}: sensor_latitude needs the parameter origin; give the latitude, longitude and "
                "altitude of a place near by"
            )
        height = math.nan if "sensor_altitude" in row.columns else self._origin[2]
        place = [
            cells["sensor_latitude"],
            cells.get("sensor_longitude", math.nan),
            cells.get("sensor_altitude", height),
        ]
        if not (abs(place[0]) <= 90 and -180 <= place[1] <= 360 and abs(place[2]) < 1e6):
            raise Rejected("bad_pose", f"the sensor's latitude, longitude and altitude are {place}", sensor)
        return Pose(geodesy.local(place, self._origin), geodesy.level_at(place, self._origin))

    def _turn(self, row: Row, sensor: str) -> np.ndarray:
        given = [column for column in _ANGLES if column in row.cells]
        if missing := self._angles.get(sensor, set()).difference(given):
            raise Rejected("bad_pose", f"{min(missing)} is empty, though earlier rows give it", sensor)
        if not given:
            return np.eye(3)
        where = f"row {row.line}: {given[-1]}"
        if "u" in row.cells:
            raise InputError(f"{where} does not say which axis a camera looks along; give sensor_qx to sensor_qw")
        if "sensor_x" not in row.columns and "sensor_latitude" not in row.columns:
            raise InputError(
                f"{where} needs the sensor's position beside it; add sensor_x and sensor_y, or leave it out with "
                f"--column {given[-1]}:="
            )
        angles = [row.cells.get(column, 0.0) for column in _ANGLES]
        if not math.hypot(*angles) < 1e6:
            raise Rejected("bad_pose", f"{', '.join(given)} must be finite", sensor)
        self._angles[sensor] = set(given)
        self._ledger.notice(
            "sensor_angles",
            "the sensor's angles turn its measurements, as in ROS: radians unless a unit is given, sensor_yaw "
            "anticlockwise from x unless that is (compass), and sensor_pitch positive nose down",
        )
        return Pose.from_angles((0, 0, 0), angles).rotation


def needs(columns: Collection[str]) -> list[str]:
    """The parameters that a file with these columns cannot do without."""
    return ["origin:=[LAT,LON,ALT]"] * ("sensor_latitude" in columns and "sensor_x" not in columns)


def _is_orientation(heading: str) -> bool:
    text = " ".join(words(heading[:200]))
    return bool(_ORIENTATION.match(text)) and not _DERIVED.search(text)
