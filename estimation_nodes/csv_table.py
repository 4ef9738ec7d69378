"""Reads CSV as people and spreadsheets save it. What is ambiguous is refused, never guessed."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.stamps import LAST_STAMP, SECOND
from estimation_nodes.text_files import open_text

_DELIMITERS = ",;\t|"
_HEADER_SEARCH = 50  # lines
_LONGEST_LINE = 100_000
_EMPTY = {"", "na", "n/a", "#n/a", "null", "none"}
_UNITS = {"", "s", "m", "m/s", "m/s^2", "m/s²", "rad", "pa", "hpa", "kpa", "px"}
_HEADING = re.compile(r"[#\s]*(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?\s*", re.DOTALL)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?\s*(Z|[+-]\d\d:\d\d)?")


class CsvTable:
    """The header is the first line that has the column `key`. Only the `known` columns are read.

    `t` is given in whole nanoseconds, the columns in `text` as they are, and the others as floats.
    """

    def __init__(self, path: Path, key: str, known: Collection[str], text: Collection[str] = ()) -> None:
        self.path, self._key, self._text = path, key, text
        self._marks: dict[str, int] = {}
        self._skip, self._delimiter, self._header = self._find_header()
        self.columns: dict[str, int] = {}
        self.ignored: list[str] = []
        for index, heading in enumerate(self._header):
            name, unit = _name_and_unit(heading)
            if name in self.columns:
                raise InputError(f"{path}: there are two columns named {name}; rename or remove one")
            if name != key and name not in known:
                self.ignored += [heading.strip()] if name else []
            elif unit not in _UNITS:
                raise InputError(f"{path}: column {heading!r} is in {unit}; convert it to seconds, metres or radians")
            else:
                self.columns[name] = index

    def require(self, layouts: Sequence[Sequence[str]]) -> None:
        if not any(all(name in self.columns for name in layout) for layout in layouts):
            wanted = " or ".join(",".join(layout) for layout in layouts)
            found = ", ".join(self._header)[:300]
            raise InputError(f"{self.path}: the header has {found!r}; besides {self._key} it needs {wanted}")

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row's line number, and its cells that are not empty."""
        reader = csv.reader(
            itertools.islice(self._lines(), self._skip, None), delimiter=self._delimiter, skipinitialspace=True
        )
        try:
            for row in reader:
                line = self._skip + reader.line_num
                if not any(map(str.strip, row)) or row == self._header or row[0].startswith(("# ", "##")):
                    continue
                if any(map(str.strip, row[len(self._header) :])):
                    raise InputError(
                        f"{self.path}, row {line}: {len(row)} cells under {len(self._header)} headings; "
                        "if the numbers have decimal commas, separate the cells with semicolons"
                    )
                cells = {
                    name: self._value(line, name, row[index].strip())
                    for name, index in self.columns.items()
                    if index < len(row) and row[index].strip().lower() not in _EMPTY
                }
                if cells and self._key not in cells:
                    raise InputError(f"{self.path}, row {line}: {self._key} is empty; fill it in, or remove the row")
                if cells:
                    yield line, cells
        except csv.Error as error:
            raise InputError(f"{self.path}, row {self._skip + reader.line_num}: {error}; check the quotes") from None

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE + 1), ""), 1):
                if len(line) > _LONGEST_LINE:
                    raise InputError(f"{self.path}, row {number}: over {_LONGEST_LINE:,} characters; is it a CSV file?")
                yield line

    def _find_header(self) -> tuple[int, str, list[str]]:
        first = ""
        for number, line in enumerate(itertools.islice(self._lines(), _HEADER_SEARCH), 1):
            first = first or line.strip()
            for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                header = next(csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
                if any(_name_and_unit(heading)[0] == self._key for heading in header):
                    return number, delimiter, header
        found = f"it begins {first[:100]!r}" if first else "it is empty"
        raise InputError(f"{self.path}: no header with a column named {self._key} ({found}); add or rename one")

    def _value(self, line: int, name: str, cell: str) -> Any:
        if name in self._text:
            return cell
        date = _DATE.fullmatch(cell) if name == "t" and ":" in cell else None
        number = cell if date else self._plain(line, cell)
        try:
            if name != "t":
                return float(number)
            return _date_stamp(*date.groups()) if date else _seconds_stamp(number)
        except (ValueError, ArithmeticError):
            wanted = "seconds or an ISO 8601 date" if name == "t" else "a plain number, or leave the cell empty"
            raise InputError(f"{self.path}, row {line}: {name} is {cell[:40]!r}; write {wanted}") from None

    def _plain(self, line: int, cell: str) -> str:
        """With a decimal point. A file that has both marks may be grouping thousands with either."""
        if "." in cell:
            self._marks.setdefault(".", line)
        if "," in cell:
            self._marks.setdefault(",", line)
        if len(self._marks) == 2:
            raise InputError(
                f"{self.path}, row {line}: {cell[:40]!r} is ambiguous, as numbers have points (row {self._marks['.']}) "
                f"and commas (row {self._marks[',']}); use one decimal mark and no thousands separator"
            )
        return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def _seconds_stamp(number: str) -> int:
    """Through Decimal, as a float would lose the nanoseconds of a Unix time."""
    if not abs(float(number)) < 1e30:
        return LAST_STAMP  # input handling drops it
    return round(Decimal(number) * SECOND)


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(heading[:200].lower())
    assert match
    return match[1], match[2] or ""


def _date_stamp(whole: str, fraction: str | None, zone: str | None) -> int:
    moment = datetime.fromisoformat(whole + (zone or "").replace("Z", ""))
    seconds = int(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp())
    return seconds * SECOND + int((fraction or "").ljust(9, "0")[:9])
