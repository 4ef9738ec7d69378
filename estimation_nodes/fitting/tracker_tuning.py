"""`tune` for a tracker: pointing and clocks, then noise, then motion. A change stays only if it does no harm."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.fitting.corrected import corrected
from estimation_nodes.fitting.flight import TURN
from estimation_nodes.fitting.job import FITTED_SHARE, Job
from estimation_nodes.fitting.result_file import given_values
from estimation_nodes.fitting.sensors import RADARS, RECEIVERS, gather
from estimation_nodes.fitting.survey import survey
from estimation_nodes.fitting.tracker_score import DECISIVE, Clutter, Score, scored
from estimation_nodes.fitting.tracklets import MOST_IN_LOOK, link
from estimation_nodes.settings import declarations

_MOTION = ("acceleration_stddev", "manoeuvre_time")
_PLOT_NOISES = ("range", "azimuth", "elevation", "range_rate")
_NOISE_ROUNDS, _SAME_NOISE = 3, 1.12  # the tracker's own learning has limits; a factor that is no change
_STRIDE, _STRIDES = 2.5, 4  # the factor on a motion setting, and how often it may be applied
# Gains in log-likelihood for each detection. Smaller ones shuffle a tracker's decisions, for better or worse, by more
# than they help. The first is that of predictions a tenth closer on two axes; the second is asked of held-out data.
_WORTHWHILE, _CONFIRMED = 0.2, 0.1
_FEWER, _MORE = 0.99, 1.1  # of the detections that were explained: a loss, and a gain that may take more tracks
_MISFIT = 10.0  # times the scatter of its tracklets; a detector's slow errors are a few times that
_CLOCK_REACH = 2.0  # s


def harm(before: Score, after: Score) -> str:
    """What got worse, if anything did."""
    if after.total < before.total:
        return "the likelihood fell"
    if after.explained < _FEWER * before.explained and after.tracks >= before.tracks:
        return "fewer detections had a track"
    if after.tracks > before.tracks and after.explained < _MORE * before.explained:
        return "the tracks broke up more"
    return ""


class TrackerTuning:
    def __init__(self, job: Job, settings: Any, spans: Sequence[tuple[int, int]]) -> None:
        self._job, self._spans, self.settings = job, spans, settings
        self._sensors = gather(job, settings)[0]
        if not self._sensors:
            raise InputError("the recording has no usable detections; `replay` tells why")
        self.clutter = {sensor.name: Clutter.of(sensor) for sensor in self._sensors}
        self.former: dict[str, Any] = {}
        self.notes: list[str] = []
        self._score = self._scored(settings)

    def run(self, progress: Progress) -> None:
        if self._job.estimator == "bearings":
            self._pointing()
        progress(0.2)
        self._noise()
        for number, name in enumerate(_MOTION):
            progress(0.4 + 0.3 * number)
            self._motion(name)
        if not self.former.keys().isdisjoint(_MOTION):  # a wrong motion passes for noise
            self._noise()

    def doubt(self, before: Score, after: Score) -> str:
        """Why held-out data do not bear the changes out, if they do not. Pointing has the survey's evidence too."""
        is_small = after.total - before.total < _CONFIRMED * after.explained
        is_surveyed = any(name.endswith(("orientation", "clock_offset")) for name in self.former)
        return harm(before, after) or "the gain was too small to trust" * (is_small and not is_surveyed)

    def _scored(self, settings: Any) -> Score:
        return scored(self._job, settings, self._spans, self.clutter)

    def _offer(self, settings: Any, former: Mapping[str, Any], score: Score, least: float = 0.0) -> bool:
        if harm(self._score, score) or score.total < self._score.total + least * score.explained:
            return False
        self.settings, self._score, self.former = settings, score, {**former, **self.former}
        return True

    def _pointing(self) -> None:
        start, end = (each(np.concatenate([one.times for one in self._sensors])) for each in (np.min, np.max))
        sensors = [each.take(each.times <= start + FITTED_SHARE * (end - start)) for each in self._sensors]
        fixed = dict.fromkeys(("position", "clock_rate", "focal_scale"), 0.0)
        try:
            result = survey([each for each in sensors if each.times.size], fixed, _CLOCK_REACH, holds_sound=False)
        except InputError:
            self.notes.append("Pointing and clocks could not be fitted at the given positions; run `calibrate`.")
            return
        placed = {result.flight.sensors[number].name for number in result.fit.placed}
        if others := [each.name for each in self._sensors if each.name not in placed]:
            self.notes.append(f"Pointing and clock could not be fitted for {', '.join(others)}; run `calibrate`.")
        bundle, none = result.fit.bundle, result.flight.unchanged()
        moves = np.linalg.norm((bundle.residuals(result.fit.corrections) - bundle.residuals(none))[:, :2], axis=1)
        # What is under the noise may as well be the detector's bias, such as a box's centre that is not the object's.
        if all(np.median(moves[bundle.owners == each]) < result.flight.noise[each, 0] for each in result.fit.placed):
            return
        settings, former = corrected(self.settings, result, leave_out=False)
        # Turning every receiver moves all tracks, in a way that no likelihood sees.
        least = DECISIVE * result.changed[result.fit.placed, TURN].any(axis=1).all()
        if former and not self._offer(settings, former, self._scored(settings), least):
            self.notes.append("Other pointing and clocks did not clearly improve the tracks, so yours are kept.")

    def _noise(self) -> None:
        """What the tracker learns, started again from there until it settles."""
        learning = {
            name: True for name in ("learn_noise", *given_values(self.settings)) if name.endswith("learn_noise")
        }
        trial, former, found = self.settings.updated(learning), dict[str, float](), dict[str, float]()
        learns = trial == self.settings
        score = self._score if learns else self._scored(trial)
        for _ in range(_NOISE_ROUNDS):
            changes = self._learnt(trial, score)
            if not changes:
                break
            if misfits := self._misfits(changes):
                note = f"The rays of {', '.join(misfits)} miss the tracks by far more than they scatter"
                self.notes = [*dict.fromkeys([*self.notes, f"{note}, so no noise is fitted; try `calibrate`."])]
                return
            former = {name: old for name, (old, _) in changes.items()} | former
            found |= {name: new for name, (_, new) in changes.items()}
            trial = trial.updated(found)
            score = self._scored(trial)
        settings = self.settings.updated(found)
        if found:
            self._offer(settings, former, score if learns else self._scored(settings))

    def _misfits(self, changes: Mapping[str, tuple[float, float]]) -> list[str]:
        """Receivers whose learnt noise is no noise. Wider gates would take more wrong rays, and so confirm it."""
        found = []
        for sensor in self._sensors:
            old, new = changes.get(f"{RECEIVERS}.{sensor.name}.bearing_stddev", (0.0, 0.0))
            if sensor.group == RECEIVERS and new > old and self.clutter[sensor.name].per_revisit < MOST_IN_LOOK / 2:
                found += [sensor.name] * bool(new > _MISFIT * link(sensor).scatter[0])
        return found

    def _learnt(self, settings: Any, score: Score) -> dict[str, tuple[float, float]]:
        """The present and the learnt value of each noise that differs."""
        changes, radars = {}, sum(sensor.group == RADARS for sensor in self._sensors)
        for sensor in self._sensors:
            own = settings.member(sensor.group, sensor.name)
            for part in ("bearing",) if sensor.group == RECEIVERS else _PLOT_NOISES:
                name, prefix = f"{part}_stddev", f"{sensor.group}.{sensor.name}."
                if sensor.group == RADARS and (radars == 1 or not sensor.name):
                    prefix *= name in settings.sensors.get(sensor.name, ())
                old = getattr(own, name)
                new = score.learnt.get(f"{sensor.label} {'noise' if part == 'bearing' else part} stddev", old)
                new = float(f"{np.clip(new, *declarations(type(own))[name].limits):.3g}")
                if not 1 / _SAME_NOISE < new / old < _SAME_NOISE:
                    changes[prefix + name] = old, new
        return changes

    def _motion(self, name: str) -> None:
        old, limits = getattr(self.settings, name), declarations(type(self.settings))[name].limits
        learnt = self._score.learnt.get(name.replace("_", " "), old)
        value = old or learnt  # 0 leaves it to the tracker
        if not value:
            return
        # The tracker's learning hides from small steps a setting that is far off, so the learnt value and the default
        # are tried as well.
        leaps = [each / value for each in (learnt, getattr(type(self.settings)(), name)) if each]
        factors = [1 / _STRIDE, _STRIDE, *(each for each in leaps if not 1 / _STRIDE < each < _STRIDE)]
        for _ in range(_STRIDES):
            trials = [self.settings.updated({name: float(f"{np.clip(value * f, *limits):.3g}")}) for f in factors]
            scores = Parallel()(delayed(scored)(self._job, each, self._spans, self.clutter) for each in trials)
            best = int(np.argmax([score.total for score in scores]))
            if not self._offer(trials[best], {name: old}, scores[best], _WORTHWHILE):
                return
            value, factors = value * factors[best], [_STRIDE if factors[best] > 1 else 1 / _STRIDE]
