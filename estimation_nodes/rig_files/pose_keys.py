"""Finds the keys of a calibration that look like a pose, so that one which no reader takes is named."""

import re
from collections.abc import Collection
from typing import Any

from estimation_nodes.files.text_files import words

# Of a key whose value is a list or a section, any one word.
_PART = re.compile(
    r"[trq]|r?t(cw|wc|bc|cb|ic|ci|f|r)?|r(cw|wc|bc|cb|ic|ci|ot|py)|[rt]vecs?|pos|poses?|xyz|euler|world|trans"
    r"|(extrinsic|rotat|translat|transform|position|orient|quat|location).*"
)
# Of any key, the whole.
_WHOLE = re.compile(r"[tqr]?[xyz]|qw|yaw|pitch|roll|heading|tilt|baseline|lat|latitude|c2w|w2c")


def unread_pose_keys(section: Any, known: Collection[str] = ()) -> list[str]:
    """`known` are the keys that the reader understands; case and underscores do not matter."""
    if not isinstance(section, dict):
        return []
    skipped = {"".join(words(key)) for key in known}
    return [
        str(key)[:80]
        for key, value in section.items()
        if (whole := "".join(parts := words(str(key)))) not in skipped
        and (_WHOLE.fullmatch(whole) or (isinstance(value, list | dict) and any(map(_PART.fullmatch, parts))))
    ]
