"""The altitude estimator's settings."""

from dataclasses import dataclass

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings, optional_inputs_setting
from estimation_nodes.settings import setting

_NOISE = {"limits": (1e-4, 100), "live": True}
_DRIFT = {"limits": (0, 10), "live": True}
# MAVLink counts whole centimetres, and ArduPilot has kept the limits in 16 signed bits.
_FED_RANGE = {"limits": (0.02, 327)}


@dataclass(frozen=True, kw_only=True)
class AltitudeSettings(EstimatorSettings):
    datum: str = setting(
        "auto",
        "The level from which `z` is measured. `auto` goes by the sensors that are heard in the first 0.5 s.",
        choices=("auto", "barometer", "gps", "ground", "start", "vision"),
    )
    motion_model: str = setting(
        "singer", "`fourth_order` adds the jerk as a state.", choices=("singer", "fourth_order")
    )
    acceleration_stddev: float = setting(
        3.0, "Vertical acceleration in a manoeuvre. Calm flight is taken as a tenth of it.", "m/s²", **_NOISE
    )
    barometer_stddev: float = setting(0.3, "Barometer noise, where a message states none.", "m", **_NOISE)
    range_stddev: float = setting(0.05, "Rangefinder noise, where a message states none.", "m", **_NOISE)
    gps_stddev: float = setting(3.0, "Total vertical GPS error, where a message states none.", "m", **_NOISE)
    imu_stddev: float = setting(0.3, "Accelerometer noise, where a message states none.", "m/s²", **_NOISE)
    gps_velocity_stddev: float = setting(0.3, "GPS vertical speed error, where a message states none.", "m/s", **_NOISE)
    vision_stddev: float = setting(0.1, "Total error of the vision input, where a message states none.", "m", **_NOISE)
    gps_delay: float = setting(
        0.1, "How much older a GPS fix is than its stamp. It is learnt, starting from this.", "s", limits=(0, 1)
    )
    imu_period: float = setting(
        0.02,
        "Least time from an estimate to one that an IMU sample triggers. 0 gives an estimate for every sample.",
        "s",
        limits=(0, 1),
    )
    learn_noise: bool = setting(True, "Learn each sensor's noise, starting from the `_stddev` settings.", live=True)
    barometer_drift: float = setting(0.05, "Random walk of the barometer's error.", "m/√s", **_DRIFT)
    terrain_roughness: float = setting(
        0.3, "Random walk of the ground level over uneven ground, at low height. 0 means level.", "m/√s", **_DRIFT
    )
    pressure_unit: str = setting(
        "auto",
        "Unit of the pressure input; `cPa` is for values 100 times too large. `auto` works up to 11 km.",
        choices=("auto", "Pa", "hPa", "kPa", "cPa"),
    )
    sea_level_pressure: float = setting(101325.0, "Pressure at barometric altitude 0.", "Pa", limits=(3e4, 1.2e5))
    range_direction: tuple[float, ...] = setting((0.0, 0.0, -1.0), "The rangefinder's beam in the IMU's frame.")
    max_tilt: float = setting(
        0.8, "Ranges are not used while the beam is further than this from vertical.", "rad", limits=(0, 1.5), live=True
    )
    imu_world: str = setting(
        "enu", "The frame that the IMU's orientation refers to: z up, or z down.", choices=("enu", "ned")
    )
    imu_has_gravity: bool = setting(True, "The accelerometer reads 9.81 m/s² upward at rest (REP 145).")
    base_timeout: float = setting(
        1.0, "`base_odometry` is extrapolated for this long at most, and is stale after.", "s", limits=(0.01, 10)
    )
    base_stddevs: tuple[float, ...] = setting(
        (1.0, 0.1, 0.3, 0.1),
        "Errors of `base_odometry` where it states none: position (m), angles (rad), velocity (m/s), rates (rad/s).",
        limits=(1e-4, 100),
        live=True,
    )
    wait_for_base: bool = setting(False, "Publish no `odometry` and no transform until `base_odometry` has come.")
    optional_inputs: tuple[str, ...] = optional_inputs_setting()
    autopilot_output: str = setting(
        "none", "Publish the cleaned range for mavros, or for PX4's own bridge.", choices=("none", "mavros", "px4")
    )
    autopilot_min_range: float = setting(
        0.05, "The rangefinder's lower limit, as sent to the autopilot.", "m", **_FED_RANGE
    )
    autopilot_max_range: float = setting(
        40.0, "The rangefinder's upper limit. A longer range is not sent.", "m", **_FED_RANGE
    )
    publish_pose: bool = setting(False, "Publish `altitude_pose`, for robot_localization.")
    withhold_steps: bool = setting(
        True, "Send the autopilot no range after a sudden shortening, until the echo proves to be the ground."
    )
    feed_rate: float = setting(
        20.0, "The most messages a second to the autopilot, and on `altitude_pose`.", "Hz", limits=(1, 100)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1e-6 < max(map(abs, self.range_direction)) < 1e6:
            raise InputError("parameter range_direction is no direction; give a unit vector such as [0, 0, -1]")
        if self.autopilot_min_range >= self.autopilot_max_range:
            raise InputError("parameter autopilot_min_range is not below autopilot_max_range; give the sensor's limits")
