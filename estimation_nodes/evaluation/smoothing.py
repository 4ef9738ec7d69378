"""`--smooth`: every estimate uses the whole recording."""

import math
from collections.abc import Iterable
from typing import Any

from estimation_nodes.inputs.pipeline import Pipeline, Step


def smoothed(steps: Iterable[Step], pipeline: Pipeline) -> list[Step]:
    """`steps` are the pipeline's. If some were taken before, the filter's decisions stand, and only its Gaussians are
    smoothed."""
    estimator: Any = pipeline.estimator
    # The estimators are slow to import, and a run needs only one.
    if hasattr(estimator, "recorder") and estimator.snapshot().time == -math.inf:
        from estimation_nodes.hindsight import tracks

        return tracks.smoothed(steps, pipeline, estimator)
    from estimation_nodes.hindsight import states

    return states.smoothed(steps, pipeline)
