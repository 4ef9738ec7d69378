"""Opening text as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or a legacy code page."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TextIO

from estimation_nodes.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 437, 850, 866, 932, 936, 949, 950)] + ["mac_roman"]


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


@lru_cache(maxsize=1024)
def spellings(name: str) -> frozenset[str]:
    """A name as `open_text` would give it from each code page, so that it is known in a file of any encoding."""
    found = {name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)}
    for page in () if name.isascii() else _CODE_PAGES:
        with suppress(UnicodeError):
            found.add(unicodedata.normalize("NFC", name).encode(page).decode("utf-8", "backslashreplace"))
    return frozenset(found)


def respelt(name: str, known: Collection[str]) -> str:
    """The one known name that is `name` in another encoding, else `name`."""
    if name in known or len(name) > 200 or (name.isascii() and "\\" not in name):
        return name
    same = [each for each in known if name in spellings(each) or each in spellings(name)]
    return same[0] if len(same) == 1 else name


def words(name: str) -> list[str]:
    """Of a heading or key, in lower case: `sensorYaw_2` has sensor, yaw and 2."""
    return [each.lower() for each in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def read_small_text(path: Path, limit: int = 1_000_000) -> str:
    with open_text(path) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path} is longer than the limit of {limit:,} characters; check the path")
    return text
