"""`tune`: fits the settings, tests them on what it did not fit, and writes the parameter file."""

import json
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.calibration import calibrate
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.evaluation.tuning import FITTED_SHARE, Fit, Job, fit_of, tune_noises
from estimation_nodes.recordings.output_folder import staged


def tune(job: Job, settings: Any, out: Path, progress: Progress = lambda share: None) -> tuple[Any, str]:
    """The tuned settings, and the comparison as text. Trials run on the joblib backend that is in force."""
    if any(out.resolve().is_relative_to(path.resolve()) for path in job.paths):
        raise InputError(f"the result {out} would replace an input; choose another --out")
    with staged(out.parent) as folder:
        fitted, tested = job.spans(settings)
        found = (calibrate if job.estimator == "bearings" else tune_noises)(job, settings, fitted, progress)
        tuned = settings.updated(found)
        before, after = Parallel()(delayed(_tested)(job, each, tested) for each in (settings, tuned))
        lines = [f"On the last {1 - FITTED_SHARE:.0%} of the data, which was not fitted:"]
        lines.append(f"{'':8}{'log-likelihood':>16}{'residual over stated':>22}{'residuals':>11}")
        lines += [
            f"{name:8}{fit.likelihood:16.3f}{fit.ratio:22.2f}{fit.residuals:11}"
            for name, fit in (("before", before), ("after", after))
        ]
        (folder / out.name).write_text(_parameter_file(job, settings, tuned, found, lines), "utf-8")
    changes = [f"{name}: {value}" for name, value in found.items()]
    return tuned, "\n".join([*changes, "", *lines])


def _tested(job: Job, settings: Any, spans: list[tuple[int, int]]) -> Fit:
    return fit_of(job.innovations(settings, spans))


def _parameter_file(job: Job, settings: Any, tuned: Any, found: dict[str, Any], comparison: list[str]) -> str:
    """All that differs from the defaults, so that the file stands alone."""
    lines = [
        f"# Fitted by `estimation-nodes tune {job.estimator}`.",
        *(f"# {line}" for line in comparison),
        "/**:",
        "  ros__parameters:",
    ]
    defaults, old = type(settings)().parameters(), settings.parameters()
    for name, (declaration, value) in tuned.parameters().items():
        if name in found or name not in defaults or value != defaults[name][1]:
            origin = (
                f"Fitted; it was {json.dumps(old[name][1]) if name in old else 'not set'}."
                if name in found
                else "As given."
            )
            unit = f" ({declaration.unit})" * bool(declaration.unit)
            lines += [
                f"    # {declaration.meaning.rstrip('.')}{unit}. {origin}",
                f"    {json.dumps(name)}: {json.dumps(value)}",
            ]
    return "\n".join(lines) + "\n"
