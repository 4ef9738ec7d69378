"""What the fusion tracker sends to an autopilot, and when it sends nothing."""

import numpy as np
import pytest

from estimation_nodes.findings import ERROR, Finding
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages import position_feed
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.types import RosTypes, is_installed
from estimation_nodes.stamps import SECOND
from support import runner
from support.looks import frames, ranges, rays

START = 100
CORNERS = {"a": (10, 10, 6), "b": (-10, 10, 0), "c": (-10, -10, 6), "d": (10, -10, 0)}


def drone(time):
    return np.array([2 * time - 3, 1 + 0.1 * time**2, 2.5])


def seen(seconds, objects=lambda time, name: [drone(time)], together=False):
    random = np.random.default_rng(0)
    moments = [(time // 0.0999 / 10 if together else time, name) for time, name in frames(seconds, CORNERS)]
    return [rays(time, name, objects(time, name), random, CORNERS[name]) for time, name in moments]


def sent(looks, driver=None, types=None):
    """The messages of the feed, through the looks and 2 s of silence."""
    driver, steps = driver or runner("fusion", autopilot_output="mavros"), []
    for look in looks:
        stamp = round((START + look.time) * SECOND)
        steps += driver.pipeline.push(Reading("input", look.sensor, stamp, stamp, look))
    steps += [step for tick in range(20) for step in driver.coast(stamp + tick * SECOND // 10)]
    is_feed = lambda topic: topic.startswith("autopilot")  # noqa: E731
    return [message for step in steps for _, message in driver.messages(step, types or bag_types(), is_feed)]


def table(messages):
    """The times, the errors against the drone's true position then, and the variances."""
    times = np.array([stamp_of(each) for each in messages]) / SECOND - START
    places = [[each.x, each.y, each.z] for each in (message.pose.pose.position for message in messages)]
    errors = np.array(places) - [drone(time) for time in times]
    return times, errors, np.array([each.pose.covariance[[0, 7, 14]] for each in messages])


def test_nothing_is_fed_or_said_unless_asked_for():
    driver = runner("fusion")
    assert not sent(seen(2), driver)
    assert not driver.pipeline.findings()


@pytest.mark.parametrize("together", [False, True])
def test_it_has_the_time_of_its_measurements_and_a_variance_that_holds(together):
    looks = seen(5, together=together)
    messages = sent(looks)
    times, errors, variances = table(messages)
    assert len(times) > 30
    assert (np.diff(times) > 0).all()
    assert set(times.round(5)) <= {round(look.time, 5) for look in looks}  # so none is a prediction into the silence
    assert np.abs(errors).max() < 0.08
    assert 0.2 < np.mean(errors**2 / variances) < 2
    pose = messages[0].pose
    assert (messages[0].header.frame_id, pose.pose.orientation.w, pose.covariance[35]) == ("map", 1, 1e6)


def test_it_keeps_to_its_rate():
    times, _, _ = table(sent(seen(5), runner("fusion", autopilot_output="mavros", feed_rate=2)))
    assert 1 / np.diff(times).mean() == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("seeing", "last"), [("", 3.1), ("a", 3.6)])
def test_it_stops_when_too_few_cameras_see_the_drone(seeing, last):
    times = table(sent(seen(5, lambda time, name: [drone(time)] * (time < 3 or name in seeing))))[0]
    assert 2.8 < times[-1] < last


def test_it_goes_on_with_two_cameras():
    assert table(sent(seen(5, lambda time, name: [drone(time)] * (time < 3 or name in "ab"))))[0][-1] > 4.8


def test_it_stays_off_an_object_that_inherits_the_drones_id():
    def objects(time, name):
        return [drone(time)] if time < 3 else [drone(time) + np.array([0, 2, 0])] * (time > 4.5)

    driver = runner("fusion", autopilot_output="mavros")
    assert table(sent(seen(6, objects), driver))[0][-1] < 3.1
    assert driver.pipeline.estimator.estimate(START + 6).ids.tolist() == [1]
    assert "feed_lost" in {each.code for each in driver.pipeline.health().findings}


def test_anchors_name_the_drone_among_the_objects_that_cameras_see():
    anchors = {name.upper(): np.array(place, float) for name, place in CORNERS.items()}
    looks = seen(3, lambda time, name: [drone(time), [0, -5, 3]]) + ranges(3, drone, anchors, np.random.default_rng(1))
    driver = runner("fusion", autopilot_output="mavros", range_stddev=0.1)
    times, errors, _ = table(sent(sorted(looks, key=lambda look: look.time), driver))
    assert len(times) > 20
    assert np.abs(errors).max() < 0.3


def test_a_tracker_that_starts_again_does_not_choose_anew():
    driver = runner("fusion", autopilot_output="mavros")
    assert sent(seen(3), driver)
    assert not sent(seen(3, lambda time, name: [[0, -5, 3]]), driver)
    assert driver.pipeline.restarts == 1


def test_it_stops_on_an_error_that_only_the_messages_show():
    driver = runner("fusion", autopilot_output="mavros")
    driver.pipeline.explain = lambda findings: [Finding(ERROR, "misaligned", "", "")]
    assert not sent(seen(2), driver)
    assert driver.pipeline.estimator.estimate(START + 2).fix


@pytest.mark.skipif(not is_installed(position_feed.PX4_ODOMETRY), reason="px4_msgs is not installed; it is not on PyPI")
def test_px4_gets_north_east_down_and_no_attitude():
    looks = seen(2)
    pose, odometry = sent(looks)[-1], sent(looks, runner("fusion", autopilot_output="px4"), RosTypes())[-1]
    place, variances = pose.pose.pose.position, pose.pose.covariance
    assert (odometry.timestamp_sample, odometry.pose_frame) == (stamp_of(pose) // 1000, 1)
    np.testing.assert_allclose(odometry.position, [place.y, place.x, -place.z], rtol=1e-6)
    np.testing.assert_allclose(odometry.position_variance, variances[[7, 0, 14]], rtol=1e-6)
    assert np.isnan([*odometry.q, *odometry.velocity]).all()


@pytest.mark.parametrize(("output", "options"), [("mavros", []), ("mavros", ["--smooth"]), ("px4", [])])
def test_a_replay_takes_the_parameters_of_a_node_that_feeds(cli, tmp_path, output, options):
    rows = [
        f"{time},{name},{np.linalg.norm(drone(time) - CORNERS[name])},{','.join(map(str, CORNERS[name]))}\n"
        for time, name in frames(1, CORNERS)
    ]
    (tmp_path / "in.csv").write_text("t,sensor,range,sensor_x,sensor_y,sensor_z\n" + "".join(rows))
    given = ["-p", f"autopilot_output:={output}", "-p", "range_stddev:=0.1", *options]
    assert cli("replay", "fusion", tmp_path / "in.csv", "--out", tmp_path / "out", *given)[0] == 0
    is_recorded = "autopilot_pose" in (tmp_path / "out/output_bag/metadata.yaml").read_text()
    assert is_recorded == (output == "mavros" and not options)
