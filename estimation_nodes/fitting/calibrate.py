"""`calibrate`: the sensors' poses and clocks from a recording of anything that flies about."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.fitting.account import describe
from estimation_nodes.fitting.corrected import corrected
from estimation_nodes.fitting.drawing import drawn
from estimation_nodes.fitting.held_out import held_out_trial
from estimation_nodes.fitting.job import Job
from estimation_nodes.fitting.result_file import parameter_text, require_apart
from estimation_nodes.fitting.sensors import Sensor, gather
from estimation_nodes.fitting.survey import CLOCK_REACH, survey
from estimation_nodes.recordings.output_folder import staged

_READING = 0.3  # of the time


def picture_of(out: Path) -> Path:
    return out.parent / (f"{out.name}.png" if out.suffix.lower() == ".png" else f"{out.stem}.png")


def calibrate(
    job: Job,
    settings: Any,
    out: Path,
    stated: Mapping[str, float] | None = None,
    gps: Sensor | None = None,
    reach: float = CLOCK_REACH,
    progress: Progress = lambda share: None,
) -> tuple[Any, str]:
    """Write the parameter file and a picture, and give the settings and the account. A failure writes nothing."""
    require_apart([out, picture_of(out)], job.paths, settings)
    with staged(out.parent) as folder:
        sensors, notes = gather(job, settings, lambda share: progress(_READING * share))
        try:
            result = survey([*sensors, *filter(None, [gps])], stated, reach, progress)
        except InputError as error:
            raise InputError("; also, ".join([f"not calibrated: {error}", *notes[:2]])) from None
        trial = held_out_trial(job, settings, sensors, result)
        progress(0.95)
        if trial and trial.doubt:
            result = result.undone()
        fitted, former = corrected(settings, result)
        lines = [*describe(result, trial), *(f"warning: {note}" for note in notes)]
        header = [f"Written by `estimation-nodes calibrate {job.estimator}`.", *lines]
        (folder / out.name).write_text(parameter_text(header, fitted, former), "utf-8")
        drawn(result).savefig(folder / picture_of(out).name, dpi="figure", format="png")
    return fitted, "\n".join(lines)
