"""Pixels to rays, for the three distortion models of `CameraInfo`."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from estimation_nodes.estimators.bearings import distortion as models
from estimation_nodes.moved import forwarding

_COUNTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}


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
        self._coefficients = tuple(given + [0.0] * 8)[: 4 if self.model == "equidistant" else 8]
        if len(projection) not in (0, 12) or len(rectification) not in (0, 9):
            raise ValueError("P must have 12 numbers, and R 9")
        # A wrong P or R costs only those who use the rectified image: their rays are not finite.
        p, self._turn = [float(each) for each in projection], [float(each) for each in rectification]
        self._projection = [*p[:3], *p[4:7]] if any(p) else self.matrix[:6]
        self._turn = self._turn if any(self._turn) else [1, 0, 0, 0, 1, 0, 0, 0, 1]

    def rectified_ray(self, u: float, v: float) -> Sequence[float]:
        """In the same frame as `ray`, so P's baseline plays no part."""
        (fx, skew, cx, _, fy, cy), r = self._projection, self._turn
        if not (fx > 0 and fy > 0):
            return models.NO_RAY
        y = (v - cy) / fy
        x = (u - cx - skew * y) / fx
        return r[0] * x + r[3] * y + r[6], r[1] * x + r[4] * y + r[7], r[2] * x + r[5] * y + r[8]

    def pixel(self, ray: Sequence[float]) -> tuple[float, float]:
        x, y, z = ray
        if self.model == "equidistant":
            side = math.hypot(x, y)
            scale = models.fisheye_radius(math.atan2(side, z), *self._coefficients)[0] / side if side else 0.0
            x, y = x * scale, y * scale
        else:
            x, y = models.pinhole_point(x / z, y / z, *self._coefficients)[:2]
        fx, skew, cx, _, fy, cy = self.matrix[:6]
        return fx * x + skew * y + cx, fy * y + cy

    def ray(self, u: float, v: float) -> Sequence[float]:
        """NaN for a pixel that the model cannot give."""
        fx, skew, cx, _, fy, cy, _, _, _ = self.matrix
        y = (v - cy) / fy
        x = (u - cx - skew * y) / fx
        try:
            return (models.fisheye_ray if self.model == "equidistant" else models.pinhole_ray)(x, y, self._coefficients)
        except ArithmeticError:  # uncompiled, a division by zero raises
            return models.NO_RAY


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
        ray, rays = self.camera.rectified_ray if self.rectified else self.camera.ray, []
        for u, v in pixels:
            x, y, z = ray(u, v)
            rays.append((x, y, z * self.focal_scale))
        return rays


__getattr__ = forwarding(__name__, {"read_cameras": "rig_files.cameras"})
