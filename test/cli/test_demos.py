"""What a demo concludes from a scene's messages, with no DDS between."""

import itertools

import pytest
from matplotlib.figure import Figure

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.demos.fusion import SCENE
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND


@pytest.mark.parametrize(("duration", "shaded"), [(4, []), (10.01, [9, 10])])
def test_the_fusion_demo_names_and_shades_its_camera_once_that_has_failed(duration, shaded):
    simulator, demo, figure = DEFINITIONS["fusion"].simulator, DEFINITIONS["fusion"].demo(), Figure()
    events = simulator.events(simulator.settings().updated(SCENE | {"rate": 2.0}))
    for event in itertools.takewhile(lambda event: event.time < duration, events):
        stamp = round((1000 + event.item.time) * SECOND)
        message = simulator.topics[event.topic].write(bag_types(), stamp, event.item)
        for topic in (TRUTH, "tracks") if event.topic == TRUTH else (event.topic,):
            demo.observe(topic, message)
            for track in getattr(message, "tracks", ()):  # the tracks are a metre from the truth
                track.position.z += 1
    assert ("camera0 failed (9.0 to 10.0 s" in demo.conclude(figure)) == bool(shaded)
    site, *panels = figure.axes
    assert ("camera0, which fails" in [each.get_text() for each in site.texts]) == bool(shaded)
    for axes in panels:
        corners = [each.get_patch_transform().transform(each.get_path().vertices)[:, 0] for each in axes.patches]
        assert [end for each in corners for end in (each.min(), each.max())] == pytest.approx(shaded)
