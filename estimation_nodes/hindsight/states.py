"""The state of one object, in hindsight."""

from collections.abc import Iterable

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.altitude import AltitudeEstimator
from estimation_nodes.estimators.base import Smoothable
from estimation_nodes.filters.smoothing import backward
from estimation_nodes.hindsight import altitude
from estimation_nodes.inputs.pipeline import Pipeline, Step


def smoothed(steps: Iterable[Step], pipeline: Pipeline) -> list[Step]:
    """Altitude is judged again, unless the steps were taken before. Of all else, only the Gaussians are smoothed."""
    estimator = pipeline.estimator
    if isinstance(estimator, AltitudeEstimator) and estimator.keep_journal():
        return altitude.smoothed(steps, estimator)
    if not isinstance(estimator, Smoothable):
        raise InputError(
            "--smooth is for altitude, radar, the default pipeline of bearings, and disturbance; leave it out"
        )
    # Snapshots can be large, so each gives way to its Gaussians at once.
    result = [
        step if step.estimate is None else step._replace(snapshot=estimator.belief(step.snapshot)) for step in steps
    ]
    later = None
    for index in reversed(range(len(result))):
        step = result[index]
        if step.estimate is None:
            continue
        belief = step.snapshot
        means, covariances = belief.means.copy(), belief.covariances.copy()
        if later and later[0].time > belief.time and later[1].shape[1] == means.shape[1]:
            following, next_means, next_covariances = later
            _, own, theirs = np.intersect1d(belief.keys, following.keys, return_indices=True)
            if own.size and (link := estimator.link(belief, own, following, theirs)):
                smoothed_next = (following.means[theirs], next_means[theirs], next_covariances[theirs])
                means[own], covariances[own] = backward(link, *smoothed_next)
        elif later and later[0].time == belief.time and later[1].shape == means.shape:
            means, covariances = later[1:]  # two estimates within one step of a discrete model
        later = (belief, means, covariances)
        # With no snapshot it goes to no feed, as no autopilot could have had it.
        revised = estimator.revised(step.estimate, belief._replace(means=means, covariances=covariances))
        result[index] = step._replace(estimate=revised, snapshot=None)
    return result
