"""The general measurement and state messages."""

from typing import Any

import numpy as np

from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.estimators.vectors import Sample, StateEstimate
from estimation_nodes.messages.common import odometry, stamped
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.types import MessageTypes

MEASUREMENT = "estimation_nodes/msg/Measurement"
STATE = "estimation_nodes/msg/State"
_ARRAYS = ("mean", "covariance", "skewness", "kurtosis", "estimate", "disturbance", "disturbance_covariance")


def read_sample(message: Any, time: float, context: Context) -> Sample:
    return Sample(time, message.values, message.covariance, message.input)


def write_sample(types: MessageTypes, stamp: int, sample: Sample) -> Any:
    message = stamped(types, MEASUREMENT, stamp, "")
    message.values, message.covariance, message.input = (
        types.floats(each.ravel()) for each in (sample.values, sample.covariance, sample.input)
    )
    return message


def write_state(types: MessageTypes, stamp: int, state: StateEstimate, settings: EstimatorSettings) -> Any:
    message = stamped(types, STATE, stamp, settings.world_frame)
    message.names, message.order = list(state.names), state.order
    for name in _ARRAYS:
        setattr(message, name, types.floats(np.ravel(getattr(state, name))))
    return message


def write_odometry(types: MessageTypes, stamp: int, state: StateEstimate, settings: EstimatorSettings) -> Any:
    if (motion := state.motion) is None:
        return None
    frames, covariances = (
        (settings.world_frame, settings.body_frame),
        (motion.position_covariance, motion.velocity_covariance),
    )
    return odometry(types, stamp, frames, motion.position, motion.velocity, covariances, motion.axes)
