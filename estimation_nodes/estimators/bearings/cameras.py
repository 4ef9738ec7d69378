"""Pixels to rays, for the three distortion models of `CameraInfo`."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from estimation_nodes.moved import forwarding

_COUNTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
_NO_RAY = (math.nan, math.nan, math.nan)


class Camera:
    """`matrix` is K, row after row; `distortion` is in OpenCV's order. The frame is x right, y down, z forward.

    `projection` (P) and `rectification` (R) describe the rectified image; absent or zero, they are K and no turn.
    Plain floats are used throughout: most messages hold one pixel.
    """

    def __init__(
        self,
        matrix: Sequence[float],
        distortion: Sequence[float] = (),
        model: str = "",
        projection: Sequence[float] = (),
        rectification: Sequence[float] = (),
    ) -> None:
        self.matrix, given = [float(each) for each in matrix], [float(each) for each in distortion]
        self.model = {"fisheye": "equidistant"}.get(model, model) or (
            "plumb_bob" if len(given) <= 5 else "rational_polynomial"
        )
        if len(self.matrix) != 9 or not all(map(math.isfinite, self.matrix + given)):
            raise ValueError("K must have 9 numbers, and all numbers must be finite")
        if self.matrix[6] or self.matrix[7]:
            raise ValueError("K is transposed, as MATLAB stores it; its rows are fx, 0, cx and 0, fy, cy and 0, 0, 1")
        if not (self.matrix[0] > 0 and self.matrix[4] > 0):
            raise ValueError("the focal length in K is not positive, so the camera is not calibrated")
        if self.model not in _COUNTS:
            raise ValueError(f"the distortion model {model[:40]!r} is none of {', '.join(_COUNTS)}")
        if any(given[_COUNTS[self.model] :]):
            raise ValueError(f"{self.model} has {_COUNTS[self.model]} coefficients, not {len(given)}")
        self.distortion = (given + [0.0] * 8)[: _COUNTS[self.model]]
        if len(projection) not in (0, 12) or len(rectification) not in (0, 9):
            raise ValueError("P must have 12 numbers, and R 9")
        # A wrong P or R costs only those who use the rectified image: their rays are not finite.
        p, self._turn = [float(each) for each in projection], [float(each) for each in rectification]
        self._projection = [*p[:3], *p[4:7]] if any(p) else self.matrix[:6]
        self._turn = self._turn if any(self._turn) else [1, 0, 0, 0, 1, 0, 0, 0, 1]

    def rectified_ray(self, u: float, v: float) -> tuple[float, float, float]:
        """In the same frame as `ray`, so P's baseline plays no part."""
        (fx, skew, cx, _, fy, cy), r = self._projection, self._turn
        if not (fx > 0 and fy > 0):
            return _NO_RAY
        y = (v - cy) / fy
        x = (u - cx - skew * y) / fx
        return r[0] * x + r[3] * y + r[6], r[1] * x + r[4] * y + r[7], r[2] * x + r[5] * y + r[8]

    def pixel(self, ray: Sequence[float]) -> tuple[float, float]:
        x, y, z = ray
        if self.model == "equidistant":
            side = math.hypot(x, y)
            scale = self._bent(math.atan2(side, z))[0] / side if side else 0.0
            x, y = x * scale, y * scale
        else:
            x, y = self._distorted(x / z, y / z)[:2]
        fx, skew, cx, _, fy, cy = self.matrix[:6]
        return fx * x + skew * y + cx, fy * y + cy

    def ray(self, u: float, v: float) -> tuple[float, float, float]:
        """By Newton's method. NaN for a pixel that the model cannot give."""
        fx, skew, cx, _, fy, cy = self.matrix[:6]
        y = (v - cy) / fy
        x = (u - cx - skew * y) / fx
        try:
            return self._fisheye_ray(x, y) if self.model == "equidistant" else self._pinhole_ray(x, y)
        except (ArithmeticError, ValueError):
            return _NO_RAY

    def _pinhole_ray(self, seen_x: float, seen_y: float) -> tuple[float, float, float]:
        x, y = seen_x, seen_y
        for _ in range(30):
            got_x, got_y, xx, xy, yy = self._distorted(x, y)
            error_x, error_y, determinant = seen_x - got_x, seen_y - got_y, xx * yy - xy * xy
            if abs(error_x) + abs(error_y) < 1e-11:
                # Beyond its fold the polynomial has other roots, which are no rays.
                return (x, y, 1.0) if determinant > 0 and xx > 0 else _NO_RAY
            x, y = x + (yy * error_x - xy * error_y) / determinant, y + (xx * error_y - xy * error_x) / determinant
        return _NO_RAY

    def _distorted(self, x: float, y: float) -> tuple[float, float, float, float, float]:
        """The distorted point, and the three entries of its symmetric Jacobian."""
        k1, k2, p1, p2, k3, k4, k5, k6 = (*self.distortion, 0.0, 0.0, 0.0)[:8]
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

    def _fisheye_ray(self, x: float, y: float) -> tuple[float, float, float]:
        angle = seen = math.hypot(x, y)
        for _ in range(30):
            got, slope = self._bent(angle)
            if abs(seen - got) < 1e-11:
                scale = math.sin(angle) / seen if seen else 0.0
                return (x * scale, y * scale, math.cos(angle)) if slope > 0 and 0 <= angle < math.pi else _NO_RAY
            angle += (seen - got) / slope
        return _NO_RAY

    def _bent(self, angle: float) -> tuple[float, float]:
        """The fisheye's image radius for an angle from the axis, and its slope."""
        (k1, k2, k3, k4), s = self.distortion, angle * angle
        return angle * (1 + s * (k1 + s * (k2 + s * (k3 + s * k4)))), 1 + s * (
            3 * k1 + s * (5 * k2 + s * (7 * k3 + s * 9 * k4))
        )


class Lens(NamedTuple):
    """A camera as one receiver's settings use it."""

    camera: Camera
    rectified: bool
    focal_scale: float

    @property
    def centre(self) -> list[float]:
        """The principal point."""
        return self.camera.matrix[2:6:3]

    def rays(self, pixels: Iterable[Sequence[float]]) -> list[tuple[float, float, float]]:
        ray = self.camera.rectified_ray if self.rectified else self.camera.ray
        return [(x, y, z * self.focal_scale) for x, y, z in itertools.starmap(ray, pixels)]


__getattr__ = forwarding(__name__, {"read_cameras": "rig_files.cameras"})
