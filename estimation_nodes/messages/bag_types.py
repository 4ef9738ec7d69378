"""The message classes of rosbags, which need no ROS: the standard ones of Jazzy, and ours."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

_HERE = Path(__file__).resolve().parent
_DTYPES = {"byte": "uint8", "char": "uint8"}
_DEFAULTS = {"string": "''", "bool": "False", "float32": "0.0", "float64": "0.0"}
# The layouts of optional packages' messages, for old bags that hold no definitions.
_OPTIONAL = {
    "mavros_msgs/msg/VfrHud": "std_msgs/Header header, float32 airspeed, float32 groundspeed, int16 heading, "
    "float32 throttle, float32 altitude, float32 climb",
    "radar_msgs/msg/RadarReturn": "float32 range, float32 azimuth, float32 elevation, float32 doppler_velocity, "
    "float32 amplitude",
    "radar_msgs/msg/RadarScan": "std_msgs/Header header, radar_msgs/RadarReturn[] returns",
    "radar_msgs/msg/RadarTrack": "unique_identifier_msgs/UUID uuid, geometry_msgs/Point position, "
    "geometry_msgs/Vector3 velocity, geometry_msgs/Vector3 acceleration, geometry_msgs/Vector3 size, "
    "uint16 classification, float32[6] position_covariance, float32[6] velocity_covariance, "
    "float32[6] acceleration_covariance, float32[6] size_covariance",
    "radar_msgs/msg/RadarTracks": "std_msgs/Header header, radar_msgs/RadarTrack[] tracks",
    "vision_msgs/msg/BoundingBox3D": "geometry_msgs/Pose center, geometry_msgs/Vector3 size",
    "vision_msgs/msg/Detection3D": "std_msgs/Header header, vision_msgs/ObjectHypothesisWithPose[] results, "
    "vision_msgs/BoundingBox3D bbox, string id",
    "vision_msgs/msg/Detection3DArray": "std_msgs/Header header, vision_msgs/Detection3D[] detections",
    "vision_msgs/msg/Point2D": "float64 x, float64 y",
    "vision_msgs/msg/Pose2D": "vision_msgs/Point2D position, float64 theta",
    "vision_msgs/msg/BoundingBox2D": "vision_msgs/Pose2D center, float64 size_x, float64 size_y",
    "vision_msgs/msg/ObjectHypothesis": "string class_id, float64 score",
    "vision_msgs/msg/ObjectHypothesisWithPose": "vision_msgs/ObjectHypothesis hypothesis, "
    "geometry_msgs/PoseWithCovariance pose",
    "vision_msgs/msg/Detection2D": "std_msgs/Header header, vision_msgs/ObjectHypothesisWithPose[] results, "
    "vision_msgs/BoundingBox2D bbox, string id",
    "vision_msgs/msg/Detection2DArray": "std_msgs/Header header, vision_msgs/Detection2D[] detections",
}


class BagTypes:
    def __init__(self) -> None:
        self.store = get_typestore(Stores.ROS2_JAZZY)
        installed = _HERE / "definitions"
        definitions: dict[str, Any] = {}
        for name, fields in _OPTIONAL.items():
            definitions |= get_types_from_msg(fields.replace(", ", "\n"), name)
        for path in (installed if installed.is_dir() else _HERE.parents[1] / "msg").glob("*.msg"):
            definitions |= get_types_from_msg(path.read_text("utf-8"), f"estimation_nodes/msg/{path.stem}")
        self.store.register(definitions)
        self._makers: dict[str, Callable[[], Any]] = {}

    def new(self, name: str) -> Any:
        return (self._makers.get(name) or self._maker(name))()

    def floats(self, values: Sequence[float] | np.ndarray) -> Any:
        return np.array(values, float)

    def _maker(self, name: str) -> Callable[[], Any]:
        """One compiled expression, as `Header(Time(0, 0), '')`. A call for each field takes four times as long."""
        objects: dict[str, Any] = {}

        def named(value: Any) -> str:
            objects[key := f"_{len(objects)}"] = value
            return key

        def default(kind: Nodetype, detail: Any) -> str:
            if kind == Nodetype.NAME:
                fields = ", ".join(default(*field) for _, field in self.store.fielddefs[detail][1])
                return f"{named(self.store.types[detail])}({fields})"
            if kind == Nodetype.BASE:
                return _DEFAULTS.get(detail[0], "0")
            (item_kind, item), length = detail
            length = length if kind == Nodetype.ARRAY else 0
            if item_kind == Nodetype.BASE and item[0] != "string":
                # An empty array cannot be changed in place, so it is shared.
                return named(np.zeros(length, _DTYPES.get(item[0], item[0]))) + ".copy()" * bool(length)
            return f"[{', '.join(default(item_kind, item) for _ in range(length))}]"

        self._makers[name] = eval(f"lambda: {default(Nodetype.NAME, name)}", objects)
        return self._makers[name]


@cache
def bag_types() -> BagTypes:
    return BagTypes()
