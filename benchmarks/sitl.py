"""ArduCopter's simulator, and a ground station that flies it and hears its true state."""

import math
import socket
import time
from collections import defaultdict

import numpy as np
import pymap3d
from pymavlink.dialects.v20 import ardupilotmega as mavlink

HOME = (47.0, 8.0, 400.0)
LEGS = 0.1  # m at which the simulated vehicle rests above the ground
GUIDED, LOITER, LAND = 4, 5, 9
MAVROS_URL, _STATION = "tcp://127.0.0.1:5760", ("127.0.0.1", 5762)
_POSITION_ONLY = 0b1101_1111_1000
_RATES = {"SIM_STATE": 100, "LOCAL_POSITION_NED": 20, "EKF_STATUS_REPORT": 5, "RANGEFINDER": 5, "HEARTBEAT": 10}

# A calibrated quadcopter, as the simulator does not arm on the firmware's own defaults.
VEHICLE = {"FRAME_CLASS": 1, "FRAME_TYPE": 0, "MOT_THST_HOVER": 0.39, "SIM_BARO_RND": 0.1}
VEHICLE |= {
    f"INS_ACC{imu}{kind}_{axis}": value
    for imu in ("", "2")
    for axis in "XYZ"
    for kind, value in (("OFFS", 0.001), ("SCAL", 1.001))
}


def command_line(program, parameter_files, heading):
    """It listens on every interface, so it is started only where loopback is the only one."""
    if (names := [name for _, name in socket.if_nameindex()]) != ["lo"]:
        raise RuntimeError(f"the simulator needs a network namespace with loopback alone, and this one has {names}")
    home = ",".join(map(str, (*HOME, heading)))
    return [program, "--model", "+", "--home", home, "--defaults", ",".join(map(str, parameter_files))]


class Station:
    """Positions are east, north and up, in a frame in which the vehicle starts at `pad`."""

    def __init__(self, pad):
        self.pad, self.last, self.texts = np.array(pad), {}, []
        self.paths = defaultdict(list)
        """Rows of wall time and vector: the `truth` and its `velocity`, and the autopilot's `estimate`."""
        self.socket = socket.create_connection(_STATION)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._link = mavlink.MAVLink(self.socket.makefile("wb", buffering=0), srcSystem=255)
        self._link.robust_parsing = True

    def receive(self):
        if not (data := self.socket.recv(65536)):
            raise RuntimeError("the simulator has stopped")
        now = time.time()
        for message in self._link.parse_buffer(data) or ():
            kind = message.get_type()
            if message.get_srcComponent() == 1:  # mavros's own messages are passed on too
                self.last[kind] = message
            if kind == "SIM_STATE":
                place = pymap3d.geodetic2enu(message.lat_int / 1e7, message.lon_int / 1e7, message.alt - LEGS, *HOME)
                self.paths["truth"].append((now, *(self.pad + place)))
                self.paths["velocity"].append((now, message.ve, message.vn, -message.vd))
            elif kind == "LOCAL_POSITION_NED":
                self.paths["estimate"].append((now, message.y, message.x, -message.z))
            elif kind == "STATUSTEXT":
                self.texts.append((now, message.text))

    def truth(self, when):
        return interpolated(self.paths["truth"][-30:], [when])[0]

    @property
    def tilt_cosine(self):
        return math.cos(self.last["SIM_STATE"].roll) * math.cos(self.last["SIM_STATE"].pitch)

    @property
    def is_armed(self):
        return bool(self.last["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def mode(self):
        return self.last["HEARTBEAT"].custom_mode

    @property
    def has_position(self):
        return bool(self.last["EKF_STATUS_REPORT"].flags & mavlink.EKF_POS_HORIZ_ABS)

    @property
    def hears_all(self):
        return {"SIM_STATE", "EKF_STATUS_REPORT", "HEARTBEAT"} <= self.last.keys()

    def ask_for_messages(self):
        for kind, rate in _RATES.items():
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, getattr(mavlink, f"MAVLINK_MSG_ID_{kind}"), 1e6 / rate)

    def set_origin(self):
        latitude, longitude, altitude = pymap3d.enu2geodetic(*-self.pad, *HOME)
        self._link.set_gps_global_origin_send(1, round(latitude * 1e7), round(longitude * 1e7), round(altitude * 1e3))

    def set_mode(self, mode):
        self._command(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode)

    def arm(self):
        """With all of the firmware's checks."""
        self.set_mode(GUIDED)
        self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

    def take_off(self, height):
        self._command(mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height)

    def go_to(self, place):
        east, north, up = place
        frame = mavlink.MAV_FRAME_LOCAL_NED
        self._link.set_position_target_local_ned_send(0, 1, 1, frame, _POSITION_ONLY, north, east, -up, *[0] * 8)

    def centre_sticks(self):
        self._link.rc_channels_override_send(1, 1, *[1500] * 4, *[0] * 4)

    def _command(self, command, *values):
        self._link.command_long_send(1, 1, command, 0, *values, *[0] * (7 - len(values)))


def interpolated(path, times):
    """From rows of time and position."""
    own, *axes = np.transpose(path)
    return np.transpose([np.interp(times, own, axis) for axis in axes])
