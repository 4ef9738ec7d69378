"""An estimator's diagnostics: which inputs are silent, what was dropped, and its own health."""

import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from estimation_nodes.catalog.runner import Runner
from estimation_nodes.inputs.ledger import Account


class Diagnostics:
    def __init__(self, name: str, runner: Runner, topics: Mapping[str, str]) -> None:
        """`topics` gives each input's full topic name."""
        self._name, self._runner, self._topics = name, runner, topics
        self._received = dict.fromkeys(topics, 0)
        self._dropped = dict.fromkeys(topics, 0)
        self._heard = dict.fromkeys(topics, time.monotonic())
        self._lost = dict.fromkeys(topics, -float("inf"))

    def status(self, publishers: Mapping[str, int]) -> tuple[DiagnosticStatus, dict[str, str]]:
        """The status, and a sentence for each silent input or other fault, to be logged when it appears."""
        now, runner = time.monotonic(), self._runner
        health = runner.pipeline.estimator.health()
        values: dict[str, object] = {"restarts": runner.pipeline.restarts}
        faults = {problem: problem for problem in (*health.problems, *health.notes)}
        problems, alive = list(health.problems), False
        unused: list[str] = []
        for name, topic in self._topics.items():
            account = runner.ledger.accounts.get(name, Account())
            dropped = sum(account.dropped.values())
            if account.received != self._received[name]:
                self._heard[name] = now
            if dropped != self._dropped[name]:
                self._lost[name] = now
            self._received[name], self._dropped[name] = account.received, dropped

            state = "ok" if account.received else "waiting"
            if now - self._heard[name] > runner.settings.input_timeout + runner.pipeline.estimator.pace().period:
                state = "silent"
                cause = "its publisher sends nothing, or its QoS differs" if publishers[name] else "it has no publisher"
                faults[name] = f"input {name} is silent on {topic}: {cause}"
                # Any subset of the inputs will do, so one that nobody offers is no fault.
                (problems if account.received or publishers[name] else unused).append(f"{name} is silent")
            elif now - self._lost[name] < runner.settings.input_timeout:
                problems.append(f"{name} has dropped measurements")
            alive |= state != "silent"
            values |= {f"{name} state": state, f"{name} received": account.received, f"{name} dropped": dropped}
            values |= {f"{name} dropped {reason}": count for reason, count in account.dropped.items()}
        values |= {f"note {number}": note for number, note in enumerate(health.notes, 1)}
        values |= health.values | {f"notice {key}": text for key, text in runner.ledger.notices.items()}

        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        status = DiagnosticStatus(
            name=self._name,
            hardware_id=self._name,
            level=level if alive else DiagnosticStatus.ERROR,
            message="; ".join(problems if alive else problems + unused) or "ok",
            values=[
                KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )
        return status, faults
