"""`--smooth`: every estimate uses the whole recording."""

from collections.abc import Iterable

from estimation_nodes.hindsight import states
from estimation_nodes.inputs.pipeline import Pipeline, Step


def smoothed(steps: Iterable[Step], pipeline: Pipeline) -> list[Step]:
    """`steps` are those of the pipeline, and none has been taken yet."""
    return states.smoothed(steps, pipeline)
