"""How long ago a receiver last saw the object of its newest ray. A scanning antenna meets others in between."""

from estimation_nodes.kernels.types import INFINITY, log

_TURN, _BLUR = 0.3, 8.0  # rad/s at which an object's direction changes; times a ray's variance, for that of two


def revisit(recent: tuple[tuple[float, ...], ...], variance: float) -> float:
    """The age of the earlier ray that is likeliest to be of the same object. Each is a time and a direction.

    It is scored by the likelihood of the angle between the two, for a direction that turns at a steady rate.
    """
    best, least = 0.0, INFINITY
    newest = recent[-1]
    for ray in recent[:-1]:
        age: float = newest[0] - ray[0]
        spread, square = _TURN * _TURN * age * age + _BLUR * variance, 0.0
        for axis in range(1, 4):
            gap: float = ray[axis] - newest[axis]
            square += gap * gap
        cost = square / (2 * spread) + log(spread)
        if cost < least:
            best, least = age, cost
    return best
