"""How a run judges itself. Diagnostics, the terminal, `summary.json` and the report all show these."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

OK, WARN, ERROR = LEVELS = ("ok", "warn", "error")
"""Ordinary and handled; a sensor or setting is wrong, but the output is usable; do not use the output."""

_MOST_FINDINGS = 200
MOST_SPANS = 50  # of one finding; later ones lengthen the last
_SHOWN_SPANS = 3
_PAUSE = 2.0  # s that a finding must be absent for its next time to be a new span


class Finding(NamedTuple):
    level: str
    code: str
    sensor: str
    """Empty if no one sensor can be blamed."""
    text: str
    """The cause and the remedy."""
    size: float = 0.0
    """How bad it is, in a unit of its own. A run keeps the text of its worst moment."""
    times: tuple[tuple[float, float], ...] = ()
    """The start and end of each stretch in which it held."""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.level, self.code, self.sensor

    @property
    def label(self) -> str:
        """A few words for a status line."""
        return f"{self.sensor} {self.code}".strip().replace("_", " ")

    def record(self) -> dict[str, Any]:
        """As `summary.json` has it."""
        times = [[round(start, 3), round(end, 3)] for start, end in self.times]
        return {"level": self.level, "code": self.code, "sensor": self.sensor, "text": self.text, "times": times}


def describe(record: Mapping[str, Any], start: float) -> str:
    """One line for a finding's record, with its times counted from `start`."""
    spans = [span(first - start, last - start) for first, last in record["times"]]
    return f"{record['level']}: {record['text']}" + f" ({first_spans(spans, _SHOWN_SPANS)})" * bool(spans)


def span(first: float, last: float) -> str:
    """A stretch of time in words. One whose ends would read the same is a moment."""
    start, end = (f"{round(time, 1) + 0.0:.1f}" for time in (first, last))  # the sum turns -0.0 into 0.0
    return f"at {start} s" if start == end else f"{start} to {end} s"


def first_spans(spans: Sequence[str], most: int) -> str:
    """The first few, and how many others there are."""
    return ", ".join(spans[:most]) + f" and {counted(len(spans) - most, 'more time')}" * (len(spans) > most)


def counted(count: int, noun: str) -> str:
    """Such as "1 track" and "1,200 tracks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def how_often(count: int) -> str:
    return "once" if count == 1 else counted(count, "time")


def rounded(value: float, digits: int = 2) -> str:
    """To significant digits, for a text: 140, and not 1.4e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"


def verdict(findings: Iterable[Finding]) -> str:
    return max((finding.level for finding in findings), key=LEVELS.index, default=OK)


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -LEVELS.index(finding.level))


class FindingLog:
    """Gathers the findings of each moment into those of a run, in bounded memory."""

    def __init__(self) -> None:
        self._findings: dict[tuple[str, str, str], Finding] = {}
        self._last = -math.inf

    def add(self, time: float, findings: Iterable[Finding]) -> None:
        last, self._last = self._last, time
        for finding in findings:
            known = self._findings.get(finding.key)
            if known is None:
                if len(self._findings) < _MOST_FINDINGS:
                    self._findings[finding.key] = finding._replace(times=((time, time),))
                continue
            start, end = known.times[-1]
            if 0 <= time - end <= _PAUSE or (end == last < time) or len(known.times) >= MOST_SPANS:
                times = (*known.times[:-1], (min(start, time), max(end, time)))
            else:
                times = (*known.times, (time, time))
            self._findings[finding.key] = (finding if finding.size >= known.size else known)._replace(times=times)

    def all(self) -> list[Finding]:
        return list(self._findings.values())
