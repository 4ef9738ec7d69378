"""The receivers' poses and clocks, and the rays that they give."""

from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected, nearest
from estimation_nodes.estimators.bearings.look import Bearings
from estimation_nodes.estimators.bearings.settings import RaySettings, Receiver
from estimation_nodes.estimators.placement import PLACES, TURNS
from estimation_nodes.files.text_files import respelt
from estimation_nodes.poses import Pose
from estimation_nodes.rig_files.entries import CameraFile, listed
from estimation_nodes.rig_files.formats import read_camera_file
from estimation_nodes.rig_files.receivers import ReceiversFile, read_receivers


class Rig:
    """The receivers of `cameras_file`, of `receivers_file` and of the `receivers` parameters; the later wins."""

    def __init__(self, settings: RaySettings) -> None:
        self.poses: dict[str, Pose] = {}
        self.notes: list[str] = []
        self.offsets: dict[str, float] = {}
        self._drifting: dict[str, Receiver] = {}
        self._timed: set[str] = set()
        """Those whose `clock_offset` is in `receivers_file`."""
        self.unturned: set[str] = set()
        """Those whose orientation is not given."""
        self.aimed: set[str] = set()
        """Those turned by heading and tilt, whose x axis points ahead even if they are cameras."""
        if settings.receivers_file:
            self._take_receivers(read_receivers(Path(settings.receivers_file), settings.origin))
        self.camera_file = read_camera_file(Path(settings.cameras_file)) if settings.cameras_file else CameraFile({})
        keys = list(dict.fromkeys(self.camera_file.unread))
        self._unread = f"what looks like a pose under {listed(keys)}, which is not read" * bool(keys)
        self._take_cameras(settings)
        for name, own in settings.receivers.items():
            receiver, name = Receiver(**own), respelt(name, self.poses)  # type: ignore[arg-type]
            placed, turned = not PLACES.isdisjoint(own), not TURNS.isdisjoint(own)
            if placed and name not in self.poses:
                self.unturned.add(name)
            if placed or turned:
                given = receiver.pose(settings.origin)
                known = self.poses.get(name, given)
                self.poses[name] = Pose((given if placed else known).position, (given if turned else known).rotation)
            if turned:
                self.unturned.discard(name)
                (self.aimed.discard if "orientation" in own else self.aimed.add)(name)
            if receiver.clock_rate:
                self._drifting[name] = receiver
            if "clock_offset" in own:
                self.offsets[name] = receiver.clock_offset

    def clock_offset(self, name: str) -> float:
        return self.offsets.get(name, 0.0)

    def corrected(self, name: str, time: float) -> float:
        """A stamp on the receiver's clock, on the common one."""
        drift = self._drifting[name].drift(time) if name in self._drifting else 0.0
        return time + self.clock_offset(name) + drift

    def pose(self, name: str) -> Pose:
        if name not in self.poses:
            hint = f"the nearest known one is {nearest(name, self.poses)}" if self.poses else "give receivers_file"
            hint += f"; cameras_file has {self._unread}" * bool(self._unread)
            raise Rejected("unknown_receiver", f"receiver {name[:80]!r} has no pose; {hint}", name)
        return self.poses[name]

    def bearings(self, time: float, name: str, directions: Any, pose: Pose | None = None, **kind: bool) -> Bearings:
        """From a stamp on the receiver's clock and vectors in its frame. A `pose` wins over the rig's."""
        pose = pose or self.pose(name)
        rays, rotation = np.array(directions, float).reshape(-1, 3), np.asarray(pose.rotation, float)
        return Bearings(self.corrected(name, time), name, pose.position, rays, **kind, rotation=rotation)

    def _take_receivers(self, file: ReceiversFile) -> None:
        self.poses, self.notes, self._timed = file.poses, file.notes, set(file.offsets)
        self.offsets = dict.fromkeys(file.poses, 0.0) | file.offsets
        if file.is_aimed:
            self.aimed = set(file.poses)
        elif not file.has_quaternions:
            self.unturned = set(file.poses)

    def _take_cameras(self, settings: RaySettings) -> None:
        """Fills in what `receivers_file` left open."""
        self.notes += dict.fromkeys(self.camera_file.notes)
        if self._unread:
            self.notes.append(
                f"{settings.cameras_file} has {self._unread}; give poses in a known form, or in receivers_file"
            )
        moved = {name for name, own in settings.receivers.items() if not PLACES.isdisjoint(own)}
        others, taken = {*self.poses, *moved}, []
        for name, entry in self.camera_file.entries.items():
            name = respelt(name, others)
            if entry.clock_offset is not None and name not in self._timed:
                self.offsets[name] = entry.clock_offset
            if entry.pose is not None and name not in self.poses:
                self.poses[name] = Pose(entry.pose.position * settings.cameras_file_unit, entry.pose.rotation)
                self.offsets.setdefault(name, 0.0)
                if name not in moved or TURNS.isdisjoint(settings.receivers[name]):
                    taken.append(name)
        if taken:
            self.notes.append(
                f"{settings.cameras_file} places {listed(taken)}, so the world is {self.camera_file.world}"
                + "; its lengths are read as metres, unless cameras_file_unit says otherwise"
                * (settings.cameras_file_unit == 1)
                + f"; what is given elsewhere for {listed(sorted(others))} must be in that frame too" * bool(others)
            )
