"""OpenCV's two models of lens distortion, and their inverses by Newton's method.

Points are on the image plane at distance 1. The coefficients have OpenCV's names and order.
"""

from collections.abc import Sequence

from estimation_nodes.kernels.types import NAN, cos, fabs, hypot, sin

NO_RAY = (NAN, NAN, NAN)
_MOST_STEPS, _TOLERANCE = 30, 1e-11
_HALF_TURN = 3.141592653589793


def pinhole_point(
    x: float, y: float, k1: float, k2: float, p1: float, p2: float, k3: float, k4: float, k5: float, k6: float
) -> Sequence[float]:
    """Where the ray (x, y, 1) is seen, and the three entries of that point's symmetric Jacobian."""
    s = x * x + y * y
    below = 1 + s * (k4 + s * (k5 + s * k6))
    scale = (1 + s * (k1 + s * (k2 + s * k3))) / below
    slope = 2 * (k1 + s * (2 * k2 + 3 * s * k3) - scale * (k4 + s * (2 * k5 + 3 * s * k6))) / below
    return (
        x * scale + 2 * p1 * x * y + p2 * (s + 2 * x * x),
        y * scale + 2 * p2 * x * y + p1 * (s + 2 * y * y),
        scale + slope * x * x + 2 * p1 * y + 6 * p2 * x,
        slope * x * y + 2 * p1 * x + 2 * p2 * y,
        scale + slope * y * y + 2 * p2 * x + 6 * p1 * y,
    )


def pinhole_ray(seen_x: float, seen_y: float, coefficients: Sequence[float]) -> Sequence[float]:
    x, y = seen_x, seen_y
    for _ in range(_MOST_STEPS):
        point = pinhole_point(x, y, *coefficients)
        error_x: float = seen_x - point[0]
        error_y: float = seen_y - point[1]
        xx: float = point[2]
        xy: float = point[3]
        yy: float = point[4]
        determinant = xx * yy - xy * xy
        if fabs(error_x) + fabs(error_y) < _TOLERANCE:
            # Beyond its fold the polynomial has other roots, which are no rays.
            return (x, y, 1.0) if determinant > 0 and xx > 0 else NO_RAY
        x, y = x + (yy * error_x - xy * error_y) / determinant, y + (xx * error_y - xy * error_x) / determinant
    return NO_RAY


def fisheye_radius(angle: float, k1: float, k2: float, k3: float, k4: float) -> Sequence[float]:
    """Where a ray at this angle from the axis is seen, and the slope of that."""
    s = angle * angle
    radius = angle * (1 + s * (k1 + s * (k2 + s * (k3 + s * k4))))
    return radius, 1 + s * (3 * k1 + s * (5 * k2 + s * (7 * k3 + s * 9 * k4)))


def fisheye_ray(x: float, y: float, coefficients: Sequence[float]) -> Sequence[float]:
    angle = seen = float(hypot(x, y))  # NumPy's float would warn of an overflow
    for _ in range(_MOST_STEPS):
        radius, slope = fisheye_radius(angle, *coefficients)
        if fabs(seen - radius) < _TOLERANCE:
            scale = sin(angle) / seen if seen else 0.0
            return (x * scale, y * scale, cos(angle)) if slope > 0 and 0 <= angle < _HALF_TURN else NO_RAY
        angle += (seen - radius) / slope
    return NO_RAY
