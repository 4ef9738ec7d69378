"""Reads CSV as people and spreadsheets save it. What is ambiguous is refused, never guessed."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.files.csv_columns import Columns
from estimation_nodes.files.text_files import open_text
from estimation_nodes.stamps import LAST_STAMP, SECOND
from estimation_nodes.units import Unit, find_unit

T = TypeVar("T")
_DELIMITERS = ",;\t|"
_HEADER_SEARCH = 50  # lines
_LONGEST_LINE = 100_000
_BLOCK = 500  # rows that are converted at once
_EMPTY = {"", "na", "n/a", "#n/a", "null", "none"}
_DATE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))?\s*(?:Z|UTC|([+-]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
# In a row of units: no unit, or the form of a date. TS is Campbell Scientific's timestamp.
_NO_UNIT = re.compile(r"-*|ts|.*(yy|hh:mm).*", re.IGNORECASE)
# Its loggers write how each column was sampled under the units.
_SAMPLING = {"", "smp", "avg", "min", "max", "tot", "std"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Block(NamedTuple):
    """Rows that follow each other, by columns. An empty cell is None."""

    lines: Sequence[int]
    columns: dict[str, list[Any]]

    def rows(self) -> list[dict[str, Any]]:
        """Each one's cells that are not empty."""
        rows: list[dict[str, Any]] = [{} for _ in self.lines]
        for name, column in self.columns.items():
            for row, value in zip(rows, column, strict=True):
                if value is not None:
                    row[name] = value
        return rows


class CsvTable:
    """The header is the first line that has the column `key`. Only the `known` columns are read.

    `t` is given in whole nanoseconds, the columns in `text` as they are, and the others as floats in SI units,
    or degrees for latitude and longitude.
    `Columns` explains `choices` and `option`.
    """

    def __init__(
        self,
        path: Path,
        key: str,
        known: Collection[str],
        text: Collection[str] = (),
        choices: Mapping[str, str] | None = None,
        option: str = "",
    ) -> None:
        self.path, self._key, self._text = path, key, text
        self.notes: list[str] = []
        """What was assumed. Reading may add to them."""
        self._marks: dict[str, int] = {}
        self._decimal_comma = False
        self._names = Columns({key, *known}, choices or {}, option)
        self._skip, self._delimiter, self._header = self._find_header()
        self._repeated = [self._header]
        """The rows of the head, which come again where files were joined."""
        units, row = self._find_units()
        try:
            found = self._names.read(self._header, self.notes, units, row)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.columns = {name: column.place for name, column in found.items()}
        self.units = {name: column.unit for name, column in found.items() if column.unit}
        """Of the columns whose heading or choice gives one."""
        self.ignored = [
            heading.strip()
            for place, heading in enumerate(self._header)
            if heading.strip() and place not in self.columns.values()
        ]
        self.unknown = [heading for heading in self.ignored if not self._names.is_known(heading)]
        """The ignored headings, without those of ours that the user left out."""
        if self.ignored:
            self.notes.append(f"these columns are not used: {', '.join(self.ignored)[:1000]}")

    def unit_remedy(self, name: str, unit: str) -> str:
        choice = f"{self._names.heading(name)}:{unit}"
        return f"write ({unit}) after its heading{self._names.remedy(name, choice)}"

    def require(self, layouts: Sequence[Sequence[str]]) -> None:
        if not any(all(name in self.columns for name in layout) for layout in layouts):
            wanted = " or ".join(",".join(layout) for layout in layouts)
            found = ", ".join(self._header)[:300]
            missing = min(([name for name in layout if name not in self.columns] for layout in layouts), key=len)[0]
            raise InputError(
                f"{self.path}: the header has {found!r}; besides {self._key} it needs {wanted}; rename a column"
                f"{self._names.remedy(missing, 'HEADING[:UNIT]')}"
            )

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row's line number, and its cells that are not empty."""
        for block in self.blocks():
            yield from zip(block.lines, block.rows(), strict=True)

    def blocks(self) -> Iterator[Block]:
        """All rows before a bad one come before its error."""
        for lines, rows in _in_blocks(self._rows()):
            try:
                block = Block(lines, self._plain_columns(rows))
            except (ValueError, ArithmeticError):
                for kept, cells in _in_blocks(self._one_by_one(lines, rows)):
                    yield Block(kept, {name: [each.get(name) for each in cells] for name in self.columns})
            else:
                yield block
        if "," in self._marks and not self._decimal_comma:
            self._decimal_comma = True
            self.notes.append(
                f"the commas in numbers, as in row {self._marks[',']}, are read as decimal marks; if they group "
                "thousands, remove them"
            )

    def _plain_columns(self, rows: Sequence[list[str]]) -> dict[str, list[Any]]:
        """Most blocks hold nothing but names, numbers and empty cells. Any other raises `ValueError`."""
        cells = list(zip(*rows, strict=True))
        if len(cells) != len(self._header) or any(row in rows for row in self._repeated):
            raise ValueError("not only data")
        if "\n#" in "\n".join(("", *cells[0])):
            raise ValueError("a comment")
        columns = {name: self._plain_column(name, cells[place]) for name, place in self.columns.items()}
        if None in columns[self._key]:
            raise ValueError("an empty key")
        return columns

    def _plain_column(self, name: str, cells: Sequence[str]) -> list[Any]:
        if name in self._text:
            words = {cell: None if cell.strip().lower() in _EMPTY else cell.strip() for cell in set(cells)}
            return [words[cell] for cell in cells]
        text, unit = "".join(cells), self.units.get(name)
        if ("." in text and "." not in self._marks) or ("," in text and not self._decimal_comma):
            raise ValueError("a mark that is not yet known to be the decimal one")
        if "," in text:
            cells = [cell.replace(",", ".") for cell in cells]
        if name == "t":
            return _stamps(cells, unit or Unit())
        if unit:
            return [unit.to_si(float(cell)) if cell else None for cell in cells]
        return [float(cell) if cell else None for cell in cells]

    def _one_by_one(self, lines: Sequence[int], rows: Sequence[list[str]]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Passes over what is no data, reads numbers however they are spelt, and names the first bad cell."""
        for line, row in zip(lines, rows, strict=True):
            if row in self._repeated or _is_comment(row):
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

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Those under the header that are not blank."""
        reader = csv.reader(
            itertools.islice(self._lines(), self._skip, None), delimiter=self._delimiter, skipinitialspace=True
        )
        try:
            for row in reader:
                if "".join(row).strip():
                    yield self._skip + reader.line_num, row
        except csv.Error as error:
            raise InputError(f"{self.path}, row {self._skip + reader.line_num}: {error}; check the quotes") from None

    def _find_units(self) -> tuple[dict[int, str], int]:
        """By place, and their row: one before the data with a unit of time, or with a unit and no number."""
        places = self._names.places(self._header)
        ours = [place for name, found in places.items() if name not in self._text for place in found]
        units: dict[int, str] = {}
        at = 0
        for line, row in itertools.islice(self._rows(), _HEADER_SEARCH):
            cells = {place: row[place].strip().lstrip("#").strip(" ([)]") for place in ours if place < len(row)}
            stated = {
                place: cell
                for place, cell in cells.items()
                if cell.lower() not in _EMPTY and not _NO_UNIT.fullmatch(cell)
            }
            # 1 is a unit too, but not of the key.
            words = [cell for place, cell in stated.items() if cell != "1" or place in places[self._key]]
            known = [find_unit(cell) is not None for cell in words]
            is_key_unit = any(_is_time_unit(stated.get(place, "")) for place in places[self._key])
            has_unit = any(known) or (not stated and any(cell.lower() not in _EMPTY for cell in cells.values()))
            if at and {cell.lower() for cell in cells.values()} <= _SAMPLING:
                self._repeated.append(row)
            elif not at and (is_key_unit or (has_unit and not any(map(_NUMBER.match, words)))):
                if not _is_comment(row) or (all(known) and len(row) == len(self._header)):
                    self._repeated.append(row)
                    units, at = stated, line
            elif row != self._header and not _is_comment(row):
                break
        return units, at

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            for number, line in enumerate(iter(partial(file.readline, _LONGEST_LINE + 1), ""), 1):
                if len(line) > _LONGEST_LINE:
                    raise InputError(f"{self.path}, row {number}: over {_LONGEST_LINE:,} characters; is it a CSV file?")
                yield line

    def _find_header(self) -> tuple[int, str, list[str]]:
        """A title may hold the key's name too, so a line with another of our columns comes first."""
        alone = None
        wordiest: list[str] = []
        for number, line in enumerate(itertools.islice(self._lines(), _HEADER_SEARCH), 1):
            for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                header = next(csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
                places = self._names.places(header)
                if self._key in places and len(places) > 1:
                    return number, delimiter, header
                if self._key in places:
                    alone = alone or (number, delimiter, header)
                wordiest = max(wordiest or header, header, key=_words)
        if alone:
            return alone
        found = f"it has {', '.join(wordiest)[:200]!r}" if any(wordiest) else "it is empty"
        likely = next((each.strip() for each in wordiest if re.search("time|stamp|date", each.lower())), "HEADING")
        raise InputError(
            f"{self.path}: no header with a column named {self._names.heading(self._key) or self._key} ({found}); "
            f"add or rename one{self._names.remedy(self._key, f'{likely[:60]}[:UNIT]')}"
        )

    def _value(self, line: int, name: str, cell: str) -> Any:
        if name in self._text:
            return cell
        date = _DATE.fullmatch(cell) if name == "t" and ":" in cell else None
        number, unit = cell if date else self._plain(line, cell), self.units.get(name)
        try:
            if name != "t":
                return unit.to_si(float(number)) if unit else float(number)
            return _date_stamp(*date.groups()) if date else _stamp(number, unit or Unit())
        except (ValueError, ArithmeticError):
            wanted = "a plain number, or leave the cell empty"
            if name == "t":
                wanted = "a plain number, or an ISO 8601 date such as 2026-03-01T12:30:00.25Z"
            raise InputError(f"{self.path}, row {line}: {name} is {cell[:40]!r}; write {wanted}") from None

    def _plain(self, line: int, cell: str) -> str:
        """With a decimal point. A file that has both marks may be grouping thousands with either."""
        if "." in cell:
            self._marks.setdefault(".", line)
        if "," in cell:
            self._marks.setdefault(",", line)
            self._decimal_comma = self._decimal_comma or not _THOUSANDS.fullmatch(cell)
        if len(self._marks) == 2:
            raise InputError(
                f"{self.path}, row {line}: {cell[:40]!r} is ambiguous, as numbers have points (row {self._marks['.']}) "
                f"and commas (row {self._marks[',']}); use one decimal mark and no thousands separator"
            )
        return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def _in_blocks(rows: Iterable[tuple[int, T]]) -> Iterator[tuple[list[int], list[T]]]:
    """Line numbers and rows. An error ends the block, and is raised after it."""
    lines, block = list[int](), list[T]()
    try:
        for line, row in rows:
            lines.append(line)
            block.append(row)
            if len(block) == _BLOCK:
                yield lines, block
                lines, block = [], []
    except InputError:
        if block:
            yield lines, block
        raise
    if block:
        yield lines, block


def _is_time_unit(cell: str) -> bool:
    return not _NUMBER.match(cell) and find_unit(cell, "time") is not None


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith(("# ", "##"))


def _words(cells: Sequence[str]) -> int:
    return sum(cell.strip()[:1].isalpha() for cell in cells)


def _stamps(numbers: Sequence[str], unit: Unit) -> list[int]:
    """As `_stamp`, which is asked only where a float's error could change the rounding."""
    with np.errstate(all="ignore"):
        exact = np.array(list(map(float, numbers))) * round(unit.scale * SECOND)
        rounded = np.rint(exact)
        is_sure = np.abs(exact - rounded) + 2 * np.spacing(np.abs(exact)) < 0.5
    stamps = np.where(is_sure, rounded, 0).astype(np.int64).tolist()
    for index in np.flatnonzero(~is_sure).tolist():
        stamps[index] = _stamp(numbers[index], unit)
    return stamps


def _stamp(number: str, unit: Unit) -> int:
    """Through Decimal, as a float would lose the nanoseconds of a Unix time."""
    if not abs(float(number)) < 1e30:
        return LAST_STAMP  # input handling drops it
    return round(Decimal(number) * round(unit.scale * SECOND))


def _date_stamp(year: str, month: str, day: str, time: str, fraction: str | None, *zone: str | None) -> int:
    hours, minutes = zone
    moment = datetime.fromisoformat(f"{year}-{month}-{day}T{time}{hours or '+00'}:{minutes or '00'}")
    return int(moment.timestamp()) * SECOND + int((fraction or "").ljust(9, "0")[:9])
