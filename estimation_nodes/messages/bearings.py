"""The bearing tracker's input messages."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected, nearest
from estimation_nodes.estimators.bearings import Bearings
from estimation_nodes.estimators.bearings.cameras import Camera, Lens
from estimation_nodes.estimators.bearings.look import require_rays
from estimation_nodes.estimators.bearings.settings import RaySettings
from estimation_nodes.estimators.receiver_findings import MISALIGNED
from estimation_nodes.estimators.track_findings import NO_TRACKS, OF_RAYS
from estimation_nodes.files.text_files import respelt
from estimation_nodes.findings import ERROR, OK, WARN, Finding
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import MOST_SENSORS
from estimation_nodes.messages.common import set_vector, stamped
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.mistakes import RawLook
from estimation_nodes.messages.ray_check import RayCheck
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.poses import Pose
from estimation_nodes.rig_files.cameras import cameras_of
from estimation_nodes.rig_files.rig import Rig
from estimation_nodes.simulation.bearings import Calibration, Pixel, Sighting

BEARINGS = "estimation_nodes/msg/BearingArray"
PIXEL = "geometry_msgs/msg/PointStamped"
DETECTIONS = "vision_msgs/msg/Detection2DArray"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"

_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # from x right, y down, z forward to x forward, z up
_LONGEST_SWEEP = 600.0  # s


class BearingContext(Context):
    def __init__(self, settings: RaySettings, ledger: Ledger) -> None:
        super().__init__(settings, ledger)
        self.rig = Rig(settings)
        for note in self.rig.notes:
            ledger.notice(note, note)
        self.calibrated = cameras_of(self.rig.camera_file)
        """From `cameras_file`, which wins over `CameraInfo`."""
        self.announced: dict[str, Camera] = {}
        self._receivers = {name: settings.member("receivers", name) for name in settings.receivers}
        self.cameras: set[str] = set()
        """The receivers that have given pixels."""
        self._check = RayCheck()

    def clock_offsets(self) -> dict[str, float]:
        return super().clock_offsets() | self.rig.offsets

    def radar_pose(self, name: str) -> Pose | None:
        return None if self.settings.places(name) else self.rig.poses.get(name)

    def anchor_pose(self, name: str, time: float) -> Pose | None:
        return self.rig.poses.get(name) or self.tf_pose(name, time, bool(self.frames))

    def explain(self, findings: list[Finding]) -> list[Finding]:
        misfits = [each for each in findings if each.code in OF_RAYS and each.level != OK]
        rest = [each for each in findings if each.code not in OF_RAYS]
        if wrong := self._check.wrong:
            fate = ". Until then its rays are left out, unless hide_misaligned is off" * self.settings.hide_misaligned
            texts = {name: f"the rays of {name} miss where the others meet: {wrong[name].text}{fate}" for name in wrong}
            return [*rest, *(Finding(WARN, MISALIGNED, name, text, math.inf) for name, text in texts.items())]
        if misfits and (cause := self._check.shared_mistake()):
            code = NO_TRACKS if any(each.code == NO_TRACKS for each in misfits) else MISALIGNED
            return [*rest, Finding(ERROR, code, "", f"the receivers' rays do not meet: {cause}", math.inf)]
        return findings

    def is_left_out(self, measurement: Any) -> bool:
        return (
            isinstance(measurement, Bearings)
            and measurement.sensor in self._check.wrong
            and self.settings.hide_misaligned
        )

    def bearings(
        self,
        time: float,
        name: str,
        directions: Sequence[Sequence[float]],
        frame: str = "",
        pose: Pose | None = None,
        flat: bool = False,
    ) -> Bearings:
        """`frame` is where tf is asked, if neither `pose` nor the receiver's name gives one."""
        name, pose = self._placed(time, name, frame, pose)
        return self._made(RawLook(time, pose, directions), name, directions, flat, coarse=False)

    def pixels(
        self, time: float, name: str, pixels: Sequence[tuple[float, float]], frame: str = "", pose: Pose | None = None
    ) -> Bearings:
        camera = (
            self.calibrated.get(name)
            or self.calibrated.get(respelt(name, self.calibrated))
            or self.announced.get(name)
            or self._lent(name)
        )
        given, (name, pose) = pose, self._placed(time, name, frame, pose)
        if given is None and name in self.rig.aimed:
            pose = pose._replace(rotation=pose.rotation @ _OPTICAL)
        own = self._receivers.get(name, self.settings)
        lens = Lens(camera, own.rectified, getattr(own, "focal_scale", 1.0))
        # A box of whole pixels has its centre on a half.
        coarse = all(float(2 * u).is_integer() and float(2 * v).is_integer() for u, v in pixels)
        if len(self.cameras) < MOST_SENSORS:
            self.cameras.add(name)
        return self._made(RawLook(time, pose, pixels, lens), name, lens.rays(pixels), flat=False, coarse=coarse)

    def _lent(self, name: str) -> Camera:
        """The lens of a file of one camera, unless the user named that for a receiver."""
        if len(self.calibrated) == 1:
            [(owner, camera)] = self.calibrated.items()
            if not (self.rig.camera_file.user_named and (owner in self.rig.poses or owner in self.cameras)):
                note = f"the one camera in {self.settings.cameras_file} serves each that has no calibration of its own"
                self.ledger.notice("lent_lens", note)
                return camera
        detail = f"camera {name[:80]!r} has sent no usable CameraInfo, and is not in cameras_file"
        hint = f", whose nearest name is {nearest(name[:80], self.calibrated)}" if self.calibrated else ""
        raise Rejected("uncalibrated", detail + hint, name)

    def _placed(self, time: float, name: str, frame: str, pose: Pose | None) -> tuple[str, Pose]:
        poses = self.rig.poses
        if name not in poses:
            name = respelt(name, poses)
            name = frame if name not in poses and frame in poses else name
        if not (pose or name in poses):
            pose = self.tf_pose(frame or name, self.rig.corrected(name, time), bool(self.frames or poses))
        return name, pose or self.rig.pose(name)

    def _made(self, raw: RawLook, name: str, rays: Sequence[Sequence[float]], flat: bool, coarse: bool) -> Bearings:
        flat = flat or self._receivers.get(name, self.settings).azimuth_only
        look = self.rig.bearings(raw.time, name, rays, raw.pose, flat=flat, coarse=coarse)
        if not flat:
            self.in_turn(self._check.add, name, look.time, raw)
        return look


def read_bearings(message: Any, time: float, context: BearingContext) -> list[Bearings]:
    """One measurement for each time in the message, in order."""
    count, name = len(message.directions), _frame(message)
    require_rays(count, context.settings)
    if len(message.time_offset) not in (0, count):
        raise Rejected("bad_shape", f"there are {count} directions but {len(message.time_offset)} time offsets")
    looks: dict[float, list[Sequence[float]]] = {} if count else {0.0: []}
    for each, offset in zip(message.directions, list(message.time_offset) or [0.0] * count, strict=True):
        usable = abs(offset) < _LONGEST_SWEEP
        looks.setdefault(float(offset) if usable else 0.0, []).append((each.x, each.y, each.z if usable else math.nan))
    return [context.bearings(time + offset, name, looks[offset]) for offset in sorted(looks)]


def read_pixel(message: Any, time: float, context: BearingContext, camera: str = "") -> Bearings:
    return context.pixels(time, camera or _frame(message), [(message.point.x, message.point.y)], _frame(message))


def read_detections(message: Any, time: float, context: BearingContext, camera: str = "") -> Bearings:
    require_rays(len(message.detections), context.settings)
    # Before Humble the centre was a Pose2D, with x and y of its own.
    centres = [getattr(each.bbox.center, "position", each.bbox.center) for each in message.detections]
    return context.pixels(time, camera or _frame(message), [(each.x, each.y) for each in centres], _frame(message))


def read_camera_info(message: Any, time: float, context: BearingContext, camera: str = "") -> None:
    name = camera or _frame(message)
    if name not in context.announced and len(context.announced) >= MOST_SENSORS:
        raise Rejected("too_many_sensors", f"there are more than {MOST_SENSORS} cameras")
    k, d, p, r = (list(getattr(message, field)) for field in ("kdpr" if hasattr(message, "k") else "KDPR"))  # ROS 1
    # K and P are for the whole sensor, and pixels are in the image as it was cropped and binned.
    corner, binning = (message.roi.x_offset, message.roi.y_offset), (message.binning_x or 1, message.binning_y or 1)
    for matrix, width in ((k, 3), (p, 4)):
        for row in (0, 1):
            matrix[width * row + 2] -= corner[row] * bool(matrix[0])
            matrix[width * row : width * row + 3] = [each / binning[row] for each in matrix[width * row :][:3]]
    try:
        context.announced[name] = Camera(k, d, message.distortion_model, p, r)
    except ValueError as error:
        raise Rejected("uncalibrated", f"camera {name[:80]!r}: {error}") from None


def write_bearings(types: MessageTypes, stamp: int, sighting: Sighting) -> Any:
    message = stamped(types, BEARINGS, stamp, sighting.receiver)
    for direction in sighting.directions:
        message.directions.append(types.new("geometry_msgs/msg/Vector3"))
        set_vector(message.directions[-1], direction)
    message.time_offset = types.floats(sighting.offsets)
    return message


def write_pixel(types: MessageTypes, stamp: int, pixel: Pixel) -> Any:
    message = stamped(types, PIXEL, stamp, pixel.receiver)
    set_vector(message.point, (pixel.u, pixel.v, 0))
    return message


def write_camera_info(types: MessageTypes, stamp: int, calibration: Calibration) -> Any:
    message, camera = stamped(types, CAMERA_INFO, stamp, calibration.receiver), calibration.camera
    message.width, message.height = calibration.size
    message.k[:], message.d, message.distortion_model = camera.matrix, types.floats(camera.distortion), camera.model
    return message


def _frame(message: Any) -> str:
    return message.header.frame_id.lstrip("/")
