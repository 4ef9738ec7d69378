"""Advice on settings. It says no more than the run shows."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from estimation_nodes.catalog.definition import Noise
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.findings import OK
from estimation_nodes.report.labels import is_anchor, sensor_name
from estimation_nodes.settings import declarations

_ENOUGH = 100  # measurements
_LOW, _HIGH = 2.0, 3.0  # times that a setting must be off, for it to be worth a word
_OUTLIERS = 0.1  # a share


def advice(runner: Runner, summary: Mapping[str, Any]) -> list[str]:
    """A fault makes the residuals say little of the noise, so then there is no advice on that."""
    lines: list[str] = []
    for source, found in summary["consistency"].items():
        if found["measurements"] < _ENOUGH:
            continue
        if summary["verdict"] == OK or all(_is_elsewhere(each, source) for each in summary["findings"]):
            lines += _on_noise(runner, source, summary)
        if (share := found["suspected_outliers"] / found["measurements"]) > _OUTLIERS:
            lines.append(
                f"{share:.0%} of the measurements from {source or 'the radar'} look like outliers; check the sensor"
            )
    return lines


def _is_elsewhere(finding: Mapping[str, Any], source: str) -> bool:
    return finding["level"] == OK or finding["sensor"] not in ("", sensor_name(source))


def _on_noise(runner: Runner, source: str, summary: Mapping[str, Any]) -> Iterator[str]:
    label, learnt = sensor_name(source), summary["final_state"]
    ratios = summary["consistency"][source]["residual_over_stated"]
    # An anchor's noise is learnt under the same name as a receiver's, but another parameter sets it.
    for noise in [Noise("range_stddev")] if is_anchor(source, summary) else runner.definition.noises(runner.settings):
        shown = [each for each in ratios[noise.components] if each]
        size = learnt.get(f"{label} {noise.learnt} stddev")
        # A sensor that learns its noise has a size for each of its own settings.
        is_own = size or not any(name.startswith(f"{label} ") and name.endswith(" stddev") for name in learnt)
        if not (noise.sensor and noise.source in ("", source) and shown and is_own):
            continue
        given, ratio = _setting(runner.settings, source, noise), float(np.median(shown))
        stated = f"{given:g} {declarations(type(runner.settings))[noise.parameter].unit}".strip()
        if size and runner.settings.learn_noise:
            ratio = size / given * (ratio if ratio > 1.3 else 1)  # the residuals are against the learnt noise
            if not 1 / _HIGH < ratio < _LOW:
                words = f"{ratio:.1f} times too low" if ratio > 1 else f"{1 / ratio:.1f} times too high"
                # Learning stops a little below the setting, so it may be much further off than it seems.
                remedy = "; learning makes up for that" if ratio > 1 else ", or more; run `tune`"
                yield f"{label} noise is set {words} ({noise.parameter} is {stated}){remedy}"
        elif not 1 / _HIGH < ratio < _LOW:
            yield (
                f"{label} residuals are {ratio:.2g} times their stated size, so {noise.parameter} ({stated}) or the "
                f"motion's noise is too {'low' if ratio > 1 else 'high'}; run `tune`"
            )


def _setting(settings: Any, source: str, noise: Noise) -> float:
    for group in ("sensors", "receivers"):
        if source in getattr(settings, group, ()):
            return getattr(settings.member(group, source), noise.parameter, getattr(settings, noise.parameter))
    return getattr(settings, noise.parameter)
