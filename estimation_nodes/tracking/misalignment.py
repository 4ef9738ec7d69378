from typing import NamedTuple
class Misalignment(NamedTuple):
    gap: float = 0.0
