"""The names of flight modes. A number that has none is shown as it is."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

from estimation_nodes.recordings.flight_logs import sensors

Modes = list[tuple[float, str]]
"""The time at which each began, and its name."""

# PX4's `nav_state`. Its releases have given 6 to 9 and 11 to different modes, so those stay numbers.
_NAVIGATION_STATES = {
    **dict(enumerate(("Manual", "Altitude", "Position", "Mission", "Hold", "Return"))),
    10: "Acro",
    **dict(enumerate(("Descend", "Termination", "Offboard", "Stabilized", "Rattitude", "Takeoff", "Land"), 12)),
    **dict(enumerate(("Follow me", "Precision land", "Orbit", "VTOL takeoff"), 19)),
    **{23 + index: f"External {index + 1}" for index in range(8)},
}
_POSITION_SLOW, _POSITION_SLOW_SINCE = 6, (1, 15)
# PX4's heartbeat has a main mode and a sub-mode. These give the `nav_state` for both, or for any sub-mode.
_SUB_MODES = {(3, 1): 21, (4, 2): 17, (4, 3): 4, (4, 4): 3, (4, 5): 5, (4, 6): 18, (4, 8): 19, (4, 9): 20, (4, 10): 22}
_MAIN_MODES = {1: 0, 2: 1, 3: 2, 5: 10, 6: 14, 7: 15, 8: 16}
_ARDUPILOT, _PX4 = 3, 12  # MAV_AUTOPILOT
_FIRMWARES = {"fixed_wing": "PLANE", "multirotor": "COPTER", 5: "TRACKER", 10: "ROVER", 11: "ROVER", 12: "SUB"}


def changes(rows: Iterable[tuple[float, Any]]) -> list[tuple[float, Any]]:
    """The first of each run of rows with one mode."""
    return [next(run) for _, run in groupby(rows, itemgetter(1))]


def px4_mode(state: int, release: tuple[int, ...] = ()) -> str:
    if state == _POSITION_SLOW and release >= _POSITION_SLOW_SINCE:
        return "Position slow"
    return _NAVIGATION_STATES.get(state, f"mode {state}")


def ardupilot_mode(number: Any, mav_type: int | None, enums: Mapping[str, Any]) -> str:
    """Each vehicle's firmware has numbers of its own. `enums` are those of a pymavlink dialect, which names them."""
    enum = f"{_FIRMWARES.get(sensors.vehicle_of(mav_type or 0) or mav_type)}_MODE"
    entry = enums.get(enum, {}).get(number)
    if entry is None or entry.name.endswith("ENUM_END"):
        return f"mode {number}"
    return entry.name.removeprefix(f"{enum}_").replace("_", " ")


def heartbeat_mode(autopilot: int, mav_type: int, custom_mode: int) -> str:
    from pymavlink.dialects.v20.ardupilotmega import enums

    if autopilot == _ARDUPILOT:
        return ardupilot_mode(custom_mode, mav_type, enums)
    main, sub = custom_mode >> 16 & 0xFF, custom_mode >> 24
    state = _SUB_MODES.get((main, sub), _MAIN_MODES.get(main)) if autopilot == _PX4 else None
    return f"mode {custom_mode}" if state is None else px4_mode(state)
