"""Models as a user would write them."""

import numpy as np

from estimation_nodes.api import MotionModel, SensorModel

GRAVITY = np.array([0, 0, -9.81])


class RoundTrip(SensorModel):
    """An anchor that reports the way there and back."""

    def measure(self, states):
        return 2 * np.linalg.norm(states[:, :3], axis=1, keepdims=True)

    def stddevs(self, settings):
        return [2 * settings.range_stddev]


class Ballistic(MotionModel):
    def predict(self, states, steps, manoeuvre):
        t = steps[:, None, None]
        F = np.eye(9) * np.repeat([1, 1, 0], 3) + t[..., None] * np.eye(9, k=3) * np.repeat([0, 1, 0], 3)
        pull = np.concatenate([t * t / 2 * GRAVITY, t * GRAVITY, GRAVITY + 0 * t], axis=2)
        return (F @ states[..., None])[..., 0] + pull, F, 1e-3 * t[..., None] * np.eye(9)


class Shapeless(RoundTrip):
    def measure(self, states):
        return states[:, 0]


class Unfinished(SensorModel):
    pass


class Shortsighted(RoundTrip):
    def measure(self, states):
        return np.where(np.abs(states[:, :1]) > 30, np.nan, super().measure(states))


class Whole(Ballistic):
    """Its share is written as a whole number."""

    shares = (1,)


class Drag(MotionModel):
    """It slows down, so it does not look the same with time reversed."""

    def predict(self, states, steps, manoeuvre):
        t = steps[:, None, None, None]
        kept = np.exp(-t / 20)
        F = np.diag(np.repeat([1, 0, 0], 3)) + np.diag(np.repeat([0, 1, 0], 3)) * kept
        F = F + 20 * (1 - kept) * np.eye(9, k=3) * np.repeat([0, 1, 0], 3)
        return (F @ states[..., None])[..., 0], F, 1e-4 * t * np.eye(9)
