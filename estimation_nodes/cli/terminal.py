"""Tables for the terminal."""

from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """A file's name may hold line breaks, escape sequences, or bytes that are no characters."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def print_table(rows: Iterable[Sequence[str]]) -> None:
    """Nothing is cut or wrapped, so that lines can be searched. A row's last cell widens no column."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths: dict[int, int] = {}
    for row in cells:
        for place, cell in enumerate(row[:-1]):
            widths[place] = max(widths.get(place, 0), len(cell))
    for row in cells:
        print("  ".join(cell.ljust(widths.get(place, 0)) for place, cell in enumerate(row)).rstrip())
