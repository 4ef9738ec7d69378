"""The bearing node in a process of its own, over DDS."""

from pathlib import Path

import numpy as np
import pytest

from estimation_nodes.messages import bearings
from estimation_nodes.messages.common import stamp_of, stamped
from estimation_nodes.messages.markers import MARKERS
from estimation_nodes.messages.tracks import TRACKS
from estimation_nodes.messages.types import RosTypes, is_installed
from estimation_nodes.simulation.bearings import CAMERA, BearingSceneSettings, Calibration, layout

CONFIG = Path(__file__).parents[2] / "config/bearings.yaml"


def places(message):
    return np.array([[track.position.x, track.position.y, track.position.z] for track in message.tracks])


@pytest.mark.parametrize("sensor", ["antennas", "cameras"])
def test_the_shipped_parameters_track_the_simulators_objects(ros, sensor):
    ros.start("bearing_tracker", "--params-file", CONFIG)
    lists, markers = ros.collect(TRACKS, "tracks"), ros.collect(MARKERS, "markers")
    ros.start("bearing_simulator", "-p", f"sensor:={sensor}", "-p", "lifetime:=0")
    truths = ros.collect(TRACKS, "truth")
    ros.until(lambda: len(truths) > 30 and lists and len(lists[-1].tracks) == 3)
    truth = min(truths, key=lambda each: abs(stamp_of(each) - stamp_of(lists[-1])))
    assert np.linalg.norm(places(lists[-1])[:, None] - places(truth), axis=2).min(axis=0).max() < 2
    assert any(marker.ns == "rays" for each in markers for marker in each.markers)


@pytest.mark.skipif(not is_installed(bearings.DETECTIONS), reason="vision_msgs is not installed; it is not on PyPI")
def test_vision_msgs_on_each_cameras_own_topics(ros):
    types, poses, place = RosTypes(), layout(BearingSceneSettings(sensor="cameras")), np.array([5.0, -3, 25])
    names = ["camera0", "camera1"]
    ros.start("bearing_tracker", "--params-file", CONFIG, "-p", f"cameras:={names}")
    lists, outputs = ros.collect(TRACKS, "tracks"), {}
    for name in names:
        calibration = bearings.write_camera_info(types, 1, Calibration(0, "optical", CAMERA, (1920, 1080)))
        ros.publisher(bearings.CAMERA_INFO, f"{name}/camera_info").publish(calibration)
        outputs[name] = ros.publisher(bearings.DETECTIONS, f"{name}/detections")
    for tick in range(40):
        name = names[tick % 2]
        message, detection = (
            stamped(types, bearings.DETECTIONS, 10**11 + tick * 5 * 10**7, "optical"),
            types.new("vision_msgs/msg/Detection2D"),
        )
        centre = detection.bbox.center.position
        centre.x, centre.y = CAMERA.pixel(((place - poses[name].position) @ poses[name].rotation).tolist())
        message.detections.append(detection)
        outputs[name].publish(message)
        ros.spin(0.01)
    ros.until(lambda: lists and lists[-1].tracks)
    np.testing.assert_allclose(places(lists[-1]), [place], atol=0.05)
