"""A banked, climbing turn, as a barometer and another estimator's odometry give it."""

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.estimators.altitude import Barometric
from estimation_nodes.messages import altitude
from estimation_nodes.messages.common import ODOMETRY, set_vector, stamped
from estimation_nodes.stamps import SECOND

CLIMB, RADIUS, RATE = 1.5, 10.0, 0.5


def truth(time, climb=CLIMB):
    """The position, the orientation, and the twist in the body's frame."""
    angle = RATE * time
    turn, across = Rotation.from_euler("ZYX", [angle + 1, 0.2, -0.4]), np.array([np.cos(angle), np.sin(angle)])
    world = [[-RADIUS * RATE * across[1], RADIUS * RATE * across[0], climb], [0, 0, RATE]]
    return np.r_[RADIUS * across + [30, -20], climb * time], turn, turn.inv().apply(world).ravel()


def pressure_at_time(types, time):
    return altitude.write_pressure(types, round(time * SECOND), Barometric(0, CLIMB * time))


def base_at(types, time):
    """It believes that the vehicle sinks."""
    message, (position, turn, twist) = stamped(types, ODOMETRY, round(time * SECOND), "map"), truth(time, -2.0)
    message.child_frame_id, field = "drone", message.pose.pose.orientation
    set_vector(message.pose.pose.position, position)
    field.x, field.y, field.z, field.w = turn.as_quat().tolist()
    set_vector(message.twist.twist.linear, twist[:3])
    set_vector(message.twist.twist.angular, twist[3:])
    message.pose.covariance[::7] = message.twist.covariance[::7] = 0.01
    return message


def vector(field):
    return np.array([field.x, field.y, field.z])


def orientation(odometry):
    field = odometry.pose.pose.orientation
    return Rotation.from_quat([field.x, field.y, field.z, field.w])


def matrix(part):
    return np.reshape(part.covariance, (6, 6))
