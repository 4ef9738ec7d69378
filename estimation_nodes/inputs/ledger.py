"""The account of what came in, what was dropped and why."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from estimation_nodes.findings import OK, WARN, Finding, counted

_MOST_NOTICES = 100
_MOST_CULPRITS = 16
_MANY_DROPS = 0.05  # of an input's messages
DUPLICATE = "duplicate"
ORDINARY_DROPS = {"no_fix": "it has no fix", DUPLICATE: "it only repeats its last message"}
"""Those that a sound link has, and what it means if an input has nothing else."""


@dataclass
class Account:
    received: int = 0
    dropped: Counter[str] = field(default_factory=Counter)


def dropped_in_words(dropped: Mapping[str, int]) -> str:
    """An account's drops, each count with its reason."""
    return ", ".join(f"{count:,} ({reason.replace('_', ' ')})" for reason, count in dropped.items()) or "none"


class Ledger:
    """`report(key, text)` hears of every drop that is not ordinary, and of each notice once."""

    def __init__(self, report: Callable[[str, str], None] = lambda key, text: None) -> None:
        self.accounts: dict[str, Account] = {}
        self.notices: dict[str, str] = {}
        self.first_drops: dict[str, str] = {}
        self.news = Counter[str]()
        """Each input's messages, less those with an ordinary drop."""
        self._unjudged: set[str] = set()
        self._report = report
        self._causes: dict[str, dict[str, str]] = {}
        """For each input and reason, the first detail from each sensor."""

    def receive(self, name: str, count: int = 1) -> None:
        (self.accounts.get(name) or self._account(name)).received += count
        self.news[name] += count
        self._unjudged.add(name)

    def drop(self, name: str, reason: str, detail: str, count: int = 1, sensor: str = "") -> None:
        self._account(name).dropped[reason] += count
        key, text = f"{name} {reason}", f"{name}: dropped ({reason}): {detail}"
        self.first_drops.setdefault(key, text)
        if len(causes := self._causes.setdefault(key, {})) < _MOST_CULPRITS:
            causes.setdefault(sensor, detail)
        if reason not in ORDINARY_DROPS:
            self._report(key, text)
        elif name in self._unjudged:  # once, though a message may hold several measurements
            self._unjudged.remove(name)
            self.news[name] -= 1

    def refuse(self, name: str, reason: str, detail: str) -> None:
        """A message that is dropped unread."""
        self.receive(name)
        self.drop(name, reason, detail)

    def notice(self, key: str, text: str) -> None:
        if key not in self.notices and len(self.notices) < _MOST_NOTICES:
            self.notices[key] = text
            self._report(key, text)

    def findings(self, sensors: Mapping[str, str]) -> Iterator[Finding]:
        """One for each input and reason of a drop. `sensors` gives the one sensor of an input that has one."""
        for name, account in self.accounts.items():
            for reason, count in account.dropped.items():
                many = (
                    count > _MANY_DROPS * account.received or reason == "too_large"
                ) and reason not in ORDINARY_DROPS
                # A message may hold several measurements, so the one count is no share of the other.
                among = f"{counted(account.received, 'message')} of " * bool(account.received)
                tally = f"{counted(count, 'measurement')} {'was' if count == 1 else 'were'} dropped from {among}{name}"
                causes = self._causes[f"{name} {reason}"]
                blamed = {sensor: detail for sensor, detail in causes.items() if sensor}
                for sensor, detail in (blamed or {sensors.get(name, ""): causes[""]}).items():
                    yield Finding(WARN if many else OK, f"dropped_{reason}", sensor, f"{tally}: {detail}")

    def _account(self, name: str) -> Account:
        if name not in self.accounts:
            self.accounts[name] = Account()
        return self.accounts[name]
