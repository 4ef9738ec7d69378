"""One replay, as plain data that can be sent to another process."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.evaluation.replay import TRAJECTORY, replay


class Request(NamedTuple):
    """The fields are the options of `replay`."""

    estimator: str
    recording: Path
    out: Path
    settings: EstimatorSettings
    topics: Mapping[str, str]
    columns: Mapping[str, str]
    truth: str | None
    truth_columns: Mapping[str, str]
    cutoff: float | None
    max_age: float | None
    switches: Mapping[str, bool]
    """The keyword arguments of `replay` that are true or false."""

    def run(self, progress: Progress = lambda share: None) -> dict[str, Any]:
        """Returns the summary."""
        definition, judge = DEFINITIONS[self.estimator], None
        if self.truth:
            from estimation_nodes.evaluation.truth import Judge, read_truth  # it brings the trackers

            if self.switches.get("tum") and Path(self.truth).resolve() == (self.out / TRAJECTORY).resolve():
                raise InputError(f"the result {self.out / TRAJECTORY} would replace the truth; choose another --out")
            truth = read_truth(self.truth, self.recording, self.truth_columns)
            judge = Judge(truth, self.cutoff, self.max_age, definition.matching)
        return replay(
            definition,
            self.recording,
            self.out,
            self.settings,
            self.topics,
            progress,
            judge=judge,
            columns=self.columns,
            **self.switches,
        )
