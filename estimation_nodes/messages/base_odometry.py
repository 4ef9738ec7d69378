"""Another estimator's odometry, and ours completed with its x, y, orientation and rates."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude import AltitudeSettings
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, require_within
from estimation_nodes.messages.common import set_vector, stamp_of, unit_quaternion
from estimation_nodes.messages.context import Context
from estimation_nodes.poses import rotation_matrix
from estimation_nodes.stamps import SECOND

BASE_ODOMETRY = "base_odometry"
_Z = 2
_FARTHEST, _FASTEST = 1e8, 1e4  # m; m/s and rad/s
_TILT_TIME = 0.2  # s; a vehicle can yaw for long, but rolls and pitches only in bursts
# What a carried pose can miss, in a brisk manoeuvre: m/s² on three axes, then rad/s².
_ACCELERATION_VARIANCES = np.repeat([3.0, 2.0], 3) ** 2
# For a base that does not know its twist, whose 10⁶ would else swamp its pose within milliseconds: m/s, then rad/s.
_MOST_TWIST_STDDEVS = np.repeat([10.0, 2.0], 3)
_NED_TO_ENU = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
_DEFAULTS = AltitudeSettings()


class BaseOdometry(NamedTuple):
    """All in the axes of a world with z up, the twist too."""

    frames: tuple[str, str]
    """The names that the completed message gets."""
    position: np.ndarray
    orientation: np.ndarray
    """x, y, z, w"""
    twist: np.ndarray
    pose_covariance: np.ndarray
    twist_covariance: np.ndarray
    stamp: int


def read_base(message: Any, time: float, context: Context) -> BaseOdometry:
    """The base's z is not used, so it may be anything. A part of its twist that is NaN is not estimated."""
    pose, (linear, angular) = message.pose.pose, (message.twist.twist.linear, message.twist.twist.angular)
    require_within(
        "the position's distance from the origin", math.hypot(pose.position.x, pose.position.y), 0, _FARTHEST
    )
    position, orientation = (
        np.array([pose.position.x, pose.position.y, 0.0]),
        np.array(unit_quaternion(pose.orientation)),
    )
    twist = np.array([linear.x, linear.y, linear.z, angular.x, angular.y, angular.z])
    missing = np.isnan(twist)
    twist[missing] = 0.0
    require_within("the twist", float(np.abs(twist).max()), 0, _FASTEST)
    assumed = np.repeat(context.settings.base_stddevs, 3) ** 2
    pose_covariance = _valid_covariance(message.pose.covariance, assumed[:6])
    twist_covariance = _valid_covariance(message.twist.covariance, assumed[6:], missing)
    world = message.header.frame_id.lstrip("/")
    if world.endswith("_ned"):  # REP 103's mark of north-east-down
        world, swap = world.removesuffix("_ned"), _on_both_halves(rotation_matrix(*_NED_TO_ENU))
        position, orientation = swap[:3, :3] @ position, _product(_NED_TO_ENU, orientation)
        pose_covariance = swap @ pose_covariance @ swap.T
    frames = _frame("world_frame", world, context), _frame("body_frame", message.child_frame_id.lstrip("/"), context)
    to_world = _on_both_halves(rotation_matrix(*orientation))
    twist_covariance = to_world @ twist_covariance @ to_world.T
    return BaseOdometry(
        frames, position, orientation, to_world @ twist, pose_covariance, twist_covariance, stamp_of(message)
    )


def is_stale(base: BaseOdometry, stamp: int, settings: AltitudeSettings) -> bool:
    return abs(stamp - base.stamp) > settings.base_timeout * SECOND


def complete(odometry: Any, base: BaseOdometry, settings: AltitudeSettings) -> None:
    """Fills in all but the vertical of our message, from the base carried to that message's stamp.

    A stale base leaves its last pose, so that nothing jumps, and variances that say it is not estimated.
    """
    stamp = stamp_of(odometry)
    span = min(max((stamp - base.stamp) / SECOND, -settings.base_timeout), settings.base_timeout)
    tilt_span = min(max(span, -_TILT_TIME), _TILT_TIME)
    position, twist = base.position + span * base.twist[:3], base.twist.copy()
    orientation = _product(_quaternion_of(base.twist[3:] * (tilt_span, tilt_span, span)), base.orientation)
    if is_stale(base, stamp, settings):
        twist[:] = 0.0
        pose_covariance, twist_covariance = UNMEASURED_VARIANCE * np.eye(6), UNMEASURED_VARIANCE * np.eye(6)
    else:
        pose_covariance, twist_covariance = _carried_covariances(base, span)
    position[_Z], twist[_Z] = odometry.pose.pose.position.z, odometry.twist.twist.linear.z
    for covariance, own in ((pose_covariance, odometry.pose), (twist_covariance, odometry.twist)):
        covariance[_Z] = covariance[:, _Z] = 0.0
        covariance[_Z, _Z] = own.covariance[7 * _Z]
    to_body = _on_both_halves(rotation_matrix(*orientation).T)
    twist, twist_covariance = to_body @ twist, to_body @ twist_covariance @ to_body.T

    odometry.header.frame_id, odometry.child_frame_id = base.frames
    set_vector(odometry.pose.pose.position, position)
    turn = odometry.pose.pose.orientation
    turn.x, turn.y, turn.z, turn.w = orientation.tolist()
    set_vector(odometry.twist.twist.linear, twist[:3])
    set_vector(odometry.twist.twist.angular, twist[3:])
    odometry.pose.covariance = ((pose_covariance + pose_covariance.T) / 2).ravel()
    odometry.twist.covariance = ((twist_covariance + twist_covariance.T) / 2).ravel()


def _carried_covariances(base: BaseOdometry, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Under an unknown constant acceleration. The message has no covariance between pose and twist to go by."""
    scale = np.minimum(_MOST_TWIST_STDDEVS / np.sqrt(base.twist_covariance.diagonal().clip(1e-12)), 1.0)
    gained = np.diag(_ACCELERATION_VARIANCES * span**2)
    drift = base.twist_covariance * np.outer(scale, scale) + gained / 4
    return base.pose_covariance + drift * span**2, base.twist_covariance + gained


def _valid_covariance(stated: Any, assumed: np.ndarray, missing: Any = False) -> np.ndarray:
    """Positive semi-definite, whatever is stated.

    A variance of 0 is the `assumed` one. One that is negative, NaN or huge is not estimated, and a leading -1 says so
    of all zeros too. Correlations that cannot all hold are shrunk until they can, which keeps the variances.
    """
    matrix = np.reshape(stated, (6, 6))
    variances = matrix.diagonal()
    known = (variances > 0) & (variances < UNMEASURED_VARIANCE) & np.logical_not(missing)
    unstated = (variances == 0) & (variances[0] != -1) & np.logical_not(missing)
    variances = np.where(known, variances, np.where(unstated, assumed, UNMEASURED_VARIANCE))
    sizes = np.outer(np.sqrt(variances), np.sqrt(variances))
    with np.errstate(all="ignore"):
        correlations = (matrix + matrix.T) / (2 * sizes)
    correlations = np.where(np.outer(known, known) & np.isfinite(correlations), correlations.clip(-1, 1), 0.0)
    np.fill_diagonal(correlations, 0.0)
    if correlations.any():
        correlations /= max(-np.linalg.eigvalsh(correlations)[0], 1.0)
    return correlations * sizes + np.diag(variances)


def _frame(setting: str, named: str, context: Context) -> str:
    """The base's name for a frame, unless the user has set another."""
    own = getattr(context.settings, setting)
    if named and own == getattr(_DEFAULTS, setting):
        return named
    if named and named != own:
        text = f"{BASE_ODOMETRY}: its frame {named[:80]} is taken to be {own}, the {setting}; nothing is transformed"
        context.ledger.notice(f"{BASE_ODOMETRY} {setting}", text)
    return own


def _on_both_halves(rotation: np.ndarray) -> np.ndarray:
    """Turns the linear and the angular part of a six-vector."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    return matrix


def _quaternion_of(rotation_vector: np.ndarray) -> list[float]:
    angle = math.hypot(*rotation_vector)
    return [*(rotation_vector * (math.sin(angle / 2) / angle if angle else 0.5)), math.cos(angle / 2)]


def _product(first: Any, second: Any) -> np.ndarray:
    """Of quaternions x, y, z, w."""
    (a, b, c, d), (x, y, z, w) = first, second
    return np.array([[d, -c, b, a], [c, d, -a, b], [-b, a, d, c], [-a, -b, -c, d]]) @ (x, y, z, w)
