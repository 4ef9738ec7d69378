"""Tells a frozen driver, which repeats old values under new stamps, from a sensor that sees no change."""

from collections import deque

import numpy as np

_RECENT = 20  # values
_REPEATS = 3  # in a row
_DISTRUST = 200  # new values that must follow a repeat by chance, before a repeat means anything


class StuckWatch:
    """One sensor. It is stuck if it repeats itself, though it was too noisy to: coarse or exact sensors never are."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._repeats, self._wanted = 0, _RECENT
        self._stuck = False

    def is_stuck(self, fingerprint: float) -> bool:
        if fingerprint in self._recent:
            self._repeats += 1
            if self._repeats == _REPEATS:
                self._stuck = self._wanted <= 0 and self._is_noisy()
            return self._stuck
        self._wanted = _DISTRUST if self._repeats and not self._stuck else self._wanted - 1
        self._repeats, self._stuck = 0, False
        self._recent.append(fingerprint)
        return False

    def _is_noisy(self) -> bool:
        """Noise bends a series one way and the other in turn, and by more than rounding does."""
        steps = np.diff(np.array(self._recent))
        bends = np.diff(steps)
        turns = np.mean(np.sign(bends[1:]) * np.sign(bends[:-1]) < 0)
        return bool(turns > 1 / 3 and np.median(np.abs(bends)) > 3e-3 * np.median(np.abs(steps)))
