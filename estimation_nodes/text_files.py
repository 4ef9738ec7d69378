"""Opening text as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or a legacy code page."""

import codecs
from pathlib import Path
from typing import TextIO

from estimation_nodes.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> TextIO:
    """Numbers and our names are ASCII in every code page, so other bytes are kept as escapes, not guessed at."""
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start:
        if start[1::2].count(0) > 0.45 * len(start) and 0 not in start[::2]:
            encoding = "utf-16-le"
        elif start[::2].count(0) > 0.45 * len(start) and 0 not in start[1::2]:
            encoding = "utf-16-be"
        elif 0 in start:
            raise InputError(f"{path} is not a text file; check the path, or save it as text")
    return path.open(encoding=encoding, errors="backslashreplace", newline="")


def read_small_text(path: Path, limit: int = 1_000_000) -> str:
    with open_text(path) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path} is longer than the limit of {limit:,} characters; check the path")
    return text
