"""Which message of `base_odometry` completes which estimate. The two come at their own rates, and either may lag."""

from collections import deque
from typing import Any

from estimation_nodes.errors import Rejected
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.messages.base_odometry import BASE_ODOMETRY, BaseOdometry, complete, is_stale
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.context import Context
from estimation_nodes.stamps import SECOND

_MOST_KEPT = 1000
_OTHER_CLOCK = 10 * SECOND  # a smaller offset is taken for delay


class StepWithBase(Step):
    """A replay writes its steps long after they were made, so each keeps the base that a node would have had."""

    base: BaseOdometry

    def _replace(self, **changes: Any) -> "StepWithBase":
        return _with_base(Step(*self)._replace(**changes), self.base)


def _with_base(step: Step, base: BaseOdometry) -> StepWithBase:
    joined = StepWithBase(*step)
    joined.base = base
    return joined


class BaseHistory:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._kept: deque[tuple[int, BaseOdometry]] = deque(maxlen=_MOST_KEPT)
        """With their times of arrival, in that order."""
        self._sent: deque[tuple[int, float, float]] = deque(maxlen=_MOST_KEPT)
        self._latest: int | None = None
        self._lead = 0
        """The newest estimate's stamp, and that minus its time of arrival."""
        self._astray_since: int | None = None

    def add(self, message: Any, base: BaseOdometry, arrival: int) -> None:
        if _signature(message) in self._sent:
            raise Rejected("own_output", "it is this node's own odometry; give another estimator's")
        self._kept.append((arrival, base._replace(stamp=self._on_our_clock(base.stamp, arrival))))
        while abs(arrival - self._kept[0][0]) > self._reach:
            self._kept.popleft()

    def joined(self, steps: list[Step], arrival: int | None = None) -> list[Step]:
        """Each estimate with the base that is nearest in time. Predictions have no `arrival`."""
        for index, step in enumerate(steps):
            if step.estimate is None:
                continue
            if arrival is not None:
                self._latest, self._lead = step.stamp, step.stamp - arrival
            if self._kept:
                _, base = min(reversed(self._kept), key=lambda each: abs(each[1].stamp - step.stamp))
                steps[index] = _with_base(step, base)
        return steps

    def completed(self, odometry: Any, step: Step, for_tf: bool) -> Any:
        """None if nothing is to be sent. A transform has no variance with which to say that it is stale."""
        settings = self._context.settings
        if not for_tf:
            self._sent.append(_signature(odometry))
        if not isinstance(step, StepWithBase):
            return None if settings.wait_for_base else odometry
        if is_stale(step.base, step.stamp, settings):
            text = "has had a gap longer than base_timeout, during which odometry has z alone and no transform is sent"
            self._context.ledger.notice(f"{BASE_ODOMETRY} stale", f"{BASE_ODOMETRY} {text}")
            if for_tf:
                return None
        complete(odometry, step.base, settings)
        return odometry

    @property
    def _reach(self) -> float:
        """How far estimates, and above all predictions, can be behind the base."""
        return (self._context.settings.late_window + self._context.settings.base_timeout) * SECOND

    def _on_our_clock(self, stamp: int, arrival: int) -> int:
        """As `Timeline` treats a measurement, but the base can never move the estimator's time."""
        settings, now = self._context.settings, arrival + self._lead
        if settings.time_source == "arrival":
            return arrival
        if stamp == 0 and settings.time_source == "auto":
            return self._by_arrival(now, "has stamps of zero")
        timeout = settings.base_timeout * SECOND
        # The first suits a recording that is paused or played fast, and the second a silence of our sensors.
        if self._latest is None or any(-timeout <= stamp - each <= self._reach for each in (self._latest, now)):
            self._astray_since = None
            return stamp
        self._astray_since = arrival if self._astray_since is None else self._astray_since
        # A bag that loops looks the same, until the estimator has restarted.
        if (
            settings.time_source == "auto"
            and abs(stamp - now) > _OTHER_CLOCK
            and arrival - self._astray_since > timeout
        ):
            return self._by_arrival(now, f"is on another clock, {(stamp - now) / SECOND:+.3f} s from the other inputs")
        reason, side = ("future", "ahead of") if stamp > now else ("late", "behind")
        remedy = "synchronise the clocks, or raise base_timeout"
        raise Rejected(reason, f"its stamp is {abs(stamp - now) / SECOND:.3f} s {side} the estimate's; {remedy}")

    def _by_arrival(self, now: int, cause: str) -> int:
        self._context.ledger.notice(f"{BASE_ODOMETRY} clock", f"{BASE_ODOMETRY} {cause}, so arrival time is used")
        return now


def _signature(odometry: Any) -> tuple[int, float, float]:
    """No other estimator has our z and its variance to the last bit, not even one that fuses them."""
    return stamp_of(odometry), odometry.pose.pose.position.z, float(odometry.pose.covariance[14])
