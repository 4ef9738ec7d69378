"""The account of what came in, what was dropped and why."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

_MOST_NOTICES = 100


@dataclass
class Account:
    received: int = 0
    dropped: Counter[str] = field(default_factory=Counter)


class Ledger:
    """`report(key, text)` hears of every drop, and of each notice once; a node throttles it by key."""

    def __init__(self, report: Callable[[str, str], None] = lambda key, text: None) -> None:
        self.accounts: dict[str, Account] = {}
        self.notices: dict[str, str] = {}
        self.first_drops: dict[str, str] = {}
        self._report = report

    def receive(self, name: str) -> None:
        self._account(name).received += 1

    def drop(self, name: str, reason: str, detail: str, count: int = 1) -> None:
        self._account(name).dropped[reason] += count
        key, text = f"{name} {reason}", f"{name}: dropped ({reason}): {detail}"
        self.first_drops.setdefault(key, text)
        self._report(key, text)

    def refuse(self, name: str, reason: str, detail: str) -> None:
        """A message that is dropped unread."""
        self.receive(name)
        self.drop(name, reason, detail)

    def notice(self, key: str, text: str) -> None:
        if key not in self.notices and len(self.notices) < _MOST_NOTICES:
            self.notices[key] = text
            self._report(key, text)

    def _account(self, name: str) -> Account:
        if name not in self.accounts:
            self.accounts[name] = Account()
        return self.accounts[name]
