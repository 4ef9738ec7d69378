"""A track list as RViz markers."""

import colorsys
from typing import Any

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.estimators.tracker import TrackerSettings, TrackList
from estimation_nodes.messages.common import set_vector, stamped
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.poses import rotations

MARKERS = "visualization_msgs/msg/MarkerArray"
_SPHERE, _LINE_LIST, _TEXT, _DELETE_ALL = 2, 5, 9, 3
_MOST_TRACKS = 200  # the oldest; markers cost about half a millisecond a track
_SIGMAS = 2


def write_markers(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    """Namespaces: `covariance` (two sigma), `gate`, `label`, `velocity` (one second of travel) and `rays`."""
    message, sketch = types.new(MARKERS), tracks.sketch()
    positions = tracks.states[:_MOST_TRACKS, :3]
    size = max(0.02 * float(np.ptp(np.r_[positions, np.zeros((1, 3))], axis=0).max()), 0.2)

    def add(namespace: str, kind: int, track_id: int, opacity: float) -> Any:
        marker = stamped(types, "visualization_msgs/msg/Marker", stamp, settings.world_frame)
        marker.ns, marker.type, marker.id = namespace, kind, track_id % 2**31
        marker.pose.orientation.w, marker.color.a = 1.0, opacity
        marker.color.r, marker.color.g, marker.color.b = colorsys.hsv_to_rgb(
            0.618 * track_id % 1, 0.8 * bool(track_id), 1.0
        )
        message.markers.append(marker)
        return marker

    def add_lines(namespace: str, segments: np.ndarray, opacity: float) -> None:
        if len(segments):
            marker = add(namespace, _LINE_LIST, 0, opacity)
            marker.scale.x = size / 10
            for end in segments.reshape(-1, 3).tolist():
                marker.points.append(types.new("geometry_msgs/msg/Point"))
                set_vector(marker.points[-1], end)

    add("", 0, 0, 0.0).action = _DELETE_ALL
    spreads = tracks.covariances[:_MOST_TRACKS, :3, :3].copy()
    spreads[spreads[:, 2, 2] == UNMEASURED_VARIANCE, 2, 2] = 0
    for index, track_id in enumerate(tracks.ids[:_MOST_TRACKS].tolist()):
        _ellipsoid(add("covariance", _SPHERE, track_id, 0.8), positions[index], _SIGMAS**2 * spreads[index])
        if len(sketch.gate_centres):
            _ellipsoid(add("gate", _SPHERE, track_id, 0.15), sketch.gate_centres[index], sketch.gate_shapes[index])
        label = add("label", _TEXT, track_id, 1.0)
        label.text, label.scale.z = str(track_id), size
        set_vector(label.pose.position, positions[index] + [0, 0, size])
    add_lines("velocity", np.stack([positions, positions + tracks.states[:_MOST_TRACKS, 3:6]], 1), 1.0)
    add_lines("rays", sketch.rays, 0.4)
    return message


def _ellipsoid(marker: Any, centre: np.ndarray, shape: np.ndarray) -> None:
    squares, axes = np.linalg.eigh(shape)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    set_vector(marker.pose.position, centre)
    # RViz refuses a size of zero.
    set_vector(marker.scale, 2 * np.sqrt(np.maximum(squares, 1e-6 * squares.max() + 1e-12)))
    turn = marker.pose.orientation
    turn.x, turn.y, turn.z, turn.w = rotations().from_matrix(axes).as_quat().tolist()
