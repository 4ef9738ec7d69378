"""An estimator's diagnostics: which inputs are silent, what was dropped, and its own health."""

import time
from collections import Counter

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from estimation_nodes.catalog.runner import Runner
from estimation_nodes.findings import ERROR, OK, verdict, worst_first
from estimation_nodes.inputs.ledger import ORDINARY_DROPS, Account
from estimation_nodes.nodes.intake import Intake


class _Input:
    """When an input last had news, and last dropped a message for each reason."""

    def __init__(self) -> None:
        self.heard = time.monotonic()
        self.lost: dict[str, float] = {}
        self._news, self._dropped = 0, Counter[str]()

    def follow(self, account: Account, news: int, now: float) -> None:
        if news > self._news:
            self.heard = now
        self.lost |= dict.fromkeys(account.dropped - self._dropped, now)
        self._news, self._dropped = news, account.dropped.copy()


class Diagnostics:
    def __init__(self, name: str, runner: Runner, intake: Intake) -> None:
        self._name, self._runner, self._intake = name, runner, intake
        self._inputs = {name: _Input() for name in intake.topics}
        self.unused: dict[str, str] = {}
        """A sentence for each input that nobody offers, or that has never had a fix, as of the last status."""

    def status(self, lifecycle: str) -> tuple[DiagnosticStatus, dict[str, str]]:
        """The status, and a sentence for each silent input or other fault, to be logged when it appears."""
        now, runner, intake = time.monotonic(), self._runner, self._intake
        health, timeout = runner.pipeline.health(), runner.settings.input_timeout
        values: dict[str, object] = {"lifecycle": lifecycle, "restarts": runner.pipeline.restarts}
        values["longest wait"], intake.longest_wait = intake.longest_wait, 0.0
        faults = {problem: problem for problem in (*health.problems, *health.notes)}
        problems, alive = list(health.problems), False
        findings = worst_first(health.findings)
        values["verdict"] = judged = verdict(findings)
        for finding in findings:
            values[f"finding {finding.label}"] = f"{finding.level}: {finding.text}"
            if finding.level != OK and not finding.text.startswith(tuple(health.problems)):
                problems.append(finding.label)
                faults[finding.label] = finding.text
        if intake.inbox.is_overloaded(now):
            problems.append("overloaded")
        self.unused = unused = {}
        for name, topic in intake.topics.items():
            account, watched = runner.ledger.accounts.get(name, Account()), self._inputs[name]
            watched.follow(account, news := runner.ledger.news[name], now)
            state = "ok" if account.received else "waiting"
            lately = [reason for reason, then in watched.lost.items() if now - then < timeout]
            if now - watched.heard > timeout + runner.pipeline.estimator.pace().period:
                idle = next((ORDINARY_DROPS[reason] for reason in lately if reason in ORDINARY_DROPS), "")
                state, cause = "silent", None if idle else intake.cause_of_silence(name)
                text = f"input {name} is silent on {topic}: {idle or cause or 'it has no publisher'}"
                if news or cause or intake.is_required(name):
                    faults[name] = text
                    problems.append(f"{name} is silent")
                elif name in intake.measured or intake.is_expected(name):
                    unused[name] = text
            elif reasons := ", ".join(reason for reason in lately if reason not in ORDINARY_DROPS):
                problems.append(f"{name} has dropped measurements ({reasons})")
            alive |= state != "silent" and name in intake.measured
            values |= {f"{name} state": state, f"{name} received": account.received}
            values[f"{name} dropped"] = sum(account.dropped.values())
            values |= {f"{name} dropped {reason}": count for reason, count in account.dropped.items()}
        # Any subset of the inputs will do, so one that nobody offers matters only if the user named it, or all are so.
        deserted = unused.keys() >= intake.measured
        faults |= {name: text for name, text in unused.items() if deserted or intake.is_expected(name)}
        problems += [f"{name} is silent" for name in unused if not alive]
        values |= {f"note {number}": note for number, note in enumerate(health.notes, 1)}
        values |= health.values | {f"notice {key}": text for key, text in runner.ledger.notices.items()}

        if lifecycle != "active":
            problems, alive, judged = [lifecycle], True, OK
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        status = DiagnosticStatus(
            name=self._name,
            hardware_id=self._name,
            level=level if alive and judged != ERROR else DiagnosticStatus.ERROR,
            message="; ".join(problems) or "ok",
            values=[
                KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )
        return status, faults
