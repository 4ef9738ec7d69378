"""Finds our columns among a file's headings, by their names or by the user's choice, each with its unit."""

import math
import re
import shlex
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from estimation_nodes.errors import InputError, nearest
from estimation_nodes.files.text_files import spellings
from estimation_nodes.units import Unit, find_unit, unit_names

# A name means the same in every file. The others, such as y0, are in the units of the user's model.
_COLUMNS = {
    "time": "t clock_offset",
    "length": "x y z sensor_x sensor_y sensor_z altitude gps_altitude vision_altitude range height barometer_drift "
    "sensor_altitude",
    "speed": "vz range_rate gps_climb_rate airspeed",
    "acceleration": "vertical_acceleration",
    "pressure": "pressure",
    "angle": "elevation tilt heading sensor_roll sensor_pitch latitude longitude sensor_latitude sensor_longitude "
    "roll pitch",
    "azimuth": "azimuth sensor_yaw yaw",
    "pixel": "u v",
}
_QUANTITIES = {name: quantity for quantity, names in _COLUMNS.items() for name in names.split()}
_HEADING = re.compile(r"[#\s]*(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?\s*", re.DOTALL)
_SHORT = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude", "alt": "altitude"}
_NUMBERED = re.compile(r"(.+?)\s*#(\d{1,6})", re.DOTALL)
_LONGEST_HEADING = 200


class Column(NamedTuple):
    place: int
    unit: Unit | None
    """None where neither the heading nor the user gives one."""


class Columns:
    """`choices` gives, for a column of ours, `heading`, `heading:unit` or `:unit`; "" leaves it out.

    `heading#2` is the second column with that heading.
    `option` is the command-line option that makes those choices, for the remedy in a message.
    """

    def __init__(self, known: Collection[str], choices: Mapping[str, str], option: str = "") -> None:
        self._known, self._option = known, option
        self._choices: dict[str, tuple[str, str]] = {}
        for name, choice in choices.items():
            if name not in known:
                raise InputError(f"{option} {name}: no such column; the nearest is {nearest(name, known)}")
            heading, colon, unit = choice.rpartition(":")
            # A heading may hold a colon too.
            self._choices[name] = (
                (heading or name, unit) if colon and (find_unit(unit) or not heading) else (choice, "")
            )

    def remedy(self, name: str, choice: str) -> str:
        return f", or give {self._option} {shlex.quote(f'{name}:={choice}')}" if self._option else ""

    def heading(self, name: str) -> str:
        return self._choices.get(name, (name,))[0]

    def is_known(self, heading: str) -> bool:
        return _plain(_split(heading)[0]) in self._known

    def places(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Where each of our columns stands; nothing is checked."""
        keys = [(_plain(heading), _plain(_split(heading)[0])) for heading in header]

        def find(heading: str) -> list[int]:
            wanted = {_plain(each) for each in spellings(heading)} - {""}
            whole, bare = ([place for place, key in enumerate(keys) if key[part] in wanted] for part in (0, 1))
            return whole or bare

        def numbered(heading: str) -> list[int]:
            match = _NUMBERED.fullmatch(heading)
            if not match:
                return []
            wanted = {_plain(each) for each in spellings(match[1])}
            found = [place for place, key in enumerate(keys) if wanted.intersection(key)]
            return found[int(match[2]) - 1 : int(match[2])]

        chosen = {name: find(heading) or numbered(heading) for name, (heading, _) in self._choices.items()}
        taken = {place for places in chosen.values() for place in places}
        aliases = self._aliases({name for _, name in keys} | chosen.keys())
        for place, (_, bare) in enumerate(keys):
            name = aliases.get(bare, bare)
            if name in self._known and name not in self._choices and place not in taken:
                chosen.setdefault(name, []).append(place)
        return {name: places for name, places in chosen.items() if places}

    def _aliases(self, present: set[str]) -> dict[str, str]:
        """`lat`, `lon` and `alt`, where a place on the map is taken and the file gives it in no other way.

        So `alt` is never the barometer's `altitude`.
        """
        return {
            prefix + short: prefix + name
            for prefix in ("", "sensor_")
            if f"{prefix}latitude" in self._known and not {prefix + axis for axis in "xyz"} <= present
            for short, name in _SHORT.items()
            if prefix + name not in present
        }

    def read(self, header: Sequence[str], notes: list[str], units: Mapping[int, str], row: int) -> dict[str, Column]:
        """`units` are those under the headings, by place, in that `row`."""
        places = self.places(header)
        for name, (heading, _) in self._choices.items():
            if heading and name not in places:
                known = (
                    f"; its units are {unit_names(_QUANTITIES[name])}" if ":" in heading and name in _QUANTITIES else ""
                )
                raise InputError(
                    f"{self._option} {name}: there is no heading {heading!r}; the nearest is "
                    f"{nearest(heading, header).strip()!r}{known}"
                )
        for name, found in places.items():
            if len(found) > 1:
                heading, unit = self._choices.get(name, (name, ""))
                second = f"{_split(header[found[1]])[0] if name in self._choices else heading}#2" + f":{unit}" * bool(
                    unit
                )
                raise InputError(
                    f"there are {'two' if len(found) == 2 else len(found)} columns named {heading} (columns "
                    f"{', '.join(str(place + 1) for place in found[:10])}); rename or remove one"
                    + self.remedy(name, second)
                    + " for the second, or #1 for the first" * bool(self._option)
                )
        columns = {}
        for name, (place,) in places.items():
            try:
                columns[name] = Column(place, self._unit(name, header[place], units.get(place, ""), notes))
            except InputError as error:
                raise InputError(f"row {row}: {error}" if place in units else str(error)) from None
        return columns

    def _unit(self, name: str, heading: str, below: str, notes: list[str]) -> Unit | None:
        bare, stated = _split(heading)
        below = " ".join(below[:_LONGEST_HEADING].split())
        chosen, given = self._choices.get(name, ("", ""))
        bare, quantity = chosen if _NUMBERED.fullmatch(chosen) else bare, _QUANTITIES.get(name, "")
        if stated and below and not given and find_unit(stated, quantity) != find_unit(below, quantity):
            raise InputError(
                f"column {heading!r} has {below} under it; remove one of the units"
                f"{self.remedy(name, f'{bare}:{below}')}"
            )
        stated = stated or below
        if not (given or stated):
            return None
        unit = find_unit(given or stated, quantity)
        if not (given or quantity):
            if unit and unit.scale != 1 and not unit.name.endswith("pa"):
                raise InputError(
                    f"column {heading!r} is in {stated}, and {name} is in the model's own unit; take the unit out of "
                    f"the file to leave it as it is{self.remedy(name, f'{bare}:{stated}')} to convert it to SI"
                )
            return None
        if unit is None:
            wanted = unit_names(quantity) if quantity else "a known unit, or 1"
            raise InputError(
                f"column {heading!r} is in {given or stated}, which {name} cannot be; write {wanted}"
                + self.remedy(name, f"{bare}:UNIT") * (not given)
            )
        if not given and name in ("azimuth", "yaw") and unit.name == "deg":
            notes.append(
                f"{heading.strip()} is read as anticlockwise from x; if it is a compass bearing, write (compass)"
                f"{self.remedy(name, f'{bare}:compass')}"
            )
        if name.endswith(("latitude", "longitude")) and unit.name != "1":
            return unit._replace(scale=unit.scale / math.radians(1))  # these stay in degrees
        return unit


def _split(heading: str) -> tuple[str, str]:
    """The name, and the unit in brackets after it."""
    match = _HEADING.fullmatch(heading[:_LONGEST_HEADING])
    assert match
    # In accelerometer[2] the brackets are part of the name.
    return (match[0].strip(), "") if match[2] and match[2].isdigit() and match[2] != "1" else (match[1], match[2] or "")


def _plain(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).strip().lower())
