"""The fusion node in a process of its own, over DDS."""

import numpy as np

from estimation_nodes.api import AnchorRange
from estimation_nodes.messages import anchors
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.tracks import TRACKS
from estimation_nodes.messages.types import RosTypes
from support import user_models
from support.looks import circling, frames

ANCHORS = {"a": [60.0, 0.0, 0.0], "b": [0.0, 60.0, 50.0], "c": [-60.0, 0.0, 0.0], "d": [0.0, -60.0, 50.0]}


def test_it_tracks_a_tag_from_ranges_with_a_user_s_model_for_one_anchor(ros):
    given = [f"sensors.{name}.position:={place}" for name, place in ANCHORS.items()]
    given += [
        f"sensors.a.model:={user_models.__file__}:RoundTrip",
        "range_stddev:=0.1",
        "motion_model:=coordinated_turn",
    ]
    ros.start("fusion_tracker", *(word for each in given for word in ("-p", each)))
    lists, publisher = ros.collect(TRACKS, "tracks"), ros.publisher(anchors.RANGE, "ranges")
    for time, name in frames(3, ANCHORS):
        distance = float(np.linalg.norm(circling(time) - ANCHORS[name])) * (2 if name == "a" else 1)
        publisher.publish(anchors.write_range(RosTypes(), round((100 + time) * 1e9), AnchorRange(time, name, distance)))
        ros.spin(0.005)
    ros.until(lambda: lists and stamp_of(lists[-1]) > 102.5e9)
    last = next(each for each in lists if stamp_of(each) > 102.5e9)
    [place] = [track.position for track in last.tracks]
    np.testing.assert_allclose([place.x, place.y, place.z], circling(stamp_of(last) / 1e9 - 100), atol=0.3)
