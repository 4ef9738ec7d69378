"""What goes to an autopilot or to robot_localization, and when nothing does."""

import math

import numpy as np
import pytest

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.altitude import AltitudeEstimator, Barometric, Inertial, Range
from estimation_nodes.estimators.base import Health
from estimation_nodes.findings import ERROR, Finding
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.stamps import SECOND
from support import deliver, dropped, runner

RANGE, POSE, START = "autopilot_range", "altitude_pose", 100 * SECOND


def feeding(**parameters):
    return runner("altitude", autopilot_output="mavros", publish_pose=True, **parameters)


def sent(driver, seconds, distance=lambda time: 2.0, tilt=0.0, barometer_until=math.inf, climb=lambda time: 0.0):
    """A flight with all sensors at 50 Hz, and then 3 s of silence. `distance` gives None for no message."""
    random, found = np.random.default_rng(0), {RANGE: [], POSE: [], "odometry": []}

    def publish(steps):
        for step in steps:
            for topic, message in driver.messages(step, bag_types(), found.__contains__):
                found[topic].append(message)

    for stamp in range(START, START + seconds * SECOND, SECOND // 50):
        time, since = stamp / SECOND, (stamp - START) / SECOND
        acceleration = (climb(since + 0.01) - 2 * climb(since) + climb(since - 0.01)) / 1e-4
        samples = {"imu": Inertial(time, random.normal(acceleration, 0.1), math.cos(tilt))}
        if since < barometer_until:
            samples["pressure"] = Barometric(time, random.normal(50 + climb(since), 0.2))
        if distance(since) is not None:
            samples["range"] = Range.from_reading(time, distance(since) + random.normal(0, 0.01))
        publish(driver.pipeline.push(*(Reading(name, name, stamp, stamp, each) for name, each in samples.items())))
    for tick in range(30):
        publish(driver.pipeline.coast(stamp + tick * SECOND // 10))
    return found


def times(messages):
    return np.array([stamp_of(each) - START for each in messages]) / SECOND


def test_nothing_is_fed_unless_asked_for():
    assert not {RANGE, POSE} & runner("altitude").output_types.keys()


def test_the_range_is_along_the_beam_without_its_spikes_and_fits_mavlink():
    ranges = sent(feeding(), 3, lambda time: 30.0 if 2 <= time < 2.05 else 2.0, tilt=0.5)[RANGE]
    assert len(ranges) > 50
    np.testing.assert_allclose([each.range for each in ranges], 2.0, atol=0.05)  # the height is 1.76
    assert (ranges[0].min_range, ranges[0].max_range) == (0.05, 40.0)


@pytest.mark.parametrize("rate", [5, 20, 50])
def test_the_rate_is_limited(rate):
    found = sent(feeding(feed_rate=rate), 3)
    assert [len(found[RANGE]), len(found[POSE])] == pytest.approx([3 * rate] * 2, abs=1)


def test_each_stops_with_its_sensors_though_the_odometry_goes_on():
    found = sent(feeding(), 3, lambda time: 2.0 if time < 1 else None, barometer_until=2)
    assert [times(found[RANGE])[-1], times(found[POSE])[-1]] == pytest.approx([1, 2], abs=0.06)
    assert times(found["odometry"])[-1] > 5


def test_no_prediction_takes_the_turn_that_the_rate_limit_left_open():
    found = sent(feeding(feed_rate=1.3), 2)
    assert max(times(found[RANGE] + found[POSE])) < 2


def test_both_stop_on_an_error(monkeypatch):
    monkeypatch.setattr(AltitudeEstimator, "health", lambda self: Health(findings=[Finding(ERROR, "blind", "", "")]))
    found = sent(feeding(), 1)
    assert (bool(found["odometry"]), found[RANGE], found[POSE]) == (True, [], [])


@pytest.mark.parametrize(("distance", "tilt"), [(math.inf, 0), (41.0, 0), (2.0, 1.0)])
def test_no_range_is_sent_without_an_echo_past_the_limit_or_tilted_too_far(distance, tilt):
    found = sent(feeding(), 1, lambda time: distance, tilt)
    assert (bool(found[POSE]), found[RANGE]) == (True, [])


def climbing(time):
    """By 2 m, from 3 to 6 s."""
    return 1 - math.cos(math.pi * min(max(time - 3, 0), 3) / 3)


@pytest.mark.parametrize(("echo", "climb"), [(1.0, lambda time: 0.0), (2.0, lambda time: 0.0), (1.0, climbing)])
def test_fog_is_withheld_for_as_long_as_it_lasts(echo, climb):
    driver = feeding()
    ranges = sent(driver, 7, lambda time: echo if 2 <= time < 6 else 2.5 + climb(time), climb=climb)[RANGE]
    assert min(each.range for each in ranges) > 2.4
    assert times(ranges)[-1] > 6.9
    assert "withheld" in {each.code for each in driver.pipeline.findings()}


def test_a_table_is_passed_on_once_the_range_has_followed_a_climb():
    ranges = sent(feeding(), 6, lambda time: 2.5 + climbing(time) - 0.8 * (time > 2), climb=climbing)[RANGE]
    later = times(ranges)[times(ranges) > 2.1]
    assert 3 < later[0] < 5
    assert np.diff(later).max() < 0.1


@pytest.mark.parametrize(
    "distance",
    [
        pytest.param(lambda time: 2.5 - 0.2 * (time > 1), id="kerb"),
        pytest.param(lambda time: 2.5 + 1.0 * (time > 1), id="drop"),
        pytest.param(lambda time: 2.5 - 0.7 * max(time - 1, 0), id="slope"),
        pytest.param(lambda time: 14.0 - 2.0 * (time > 1), id="roof far below"),
    ],
)
def test_ground_that_fog_does_not_look_like_is_not_withheld(distance):
    ranges = sent(feeding(), 3, distance)[RANGE]
    assert np.diff([*times(ranges), 3]).max() < 0.4
    assert ranges[-1].range == pytest.approx(distance(3), abs=0.1)


def test_withholding_can_be_turned_off():
    ranges = sent(feeding(withhold_steps=False), 3, lambda time: 2.5 - 1.5 * (time > 2))[RANGE]
    assert ranges[-1].range == pytest.approx(1, abs=0.05)


def test_too_close_is_a_range_below_the_least():
    ranges = sent(feeding(), 1, lambda time: -math.inf)[RANGE]
    assert len(ranges) > 15
    assert all(0 == each.range < each.min_range for each in ranges)


def test_the_feed_goes_on_after_time_went_back():
    driver = feeding()
    sent(driver, 2)
    assert len(sent(driver, 2)[RANGE]) > 30


def test_the_pose_has_z_in_the_world_frame():
    pose = sent(feeding(world_frame="map"), 2)[POSE][-1]
    assert (pose.header.frame_id, pose.pose.pose.orientation.w) == ("map", 1)
    assert pose.pose.pose.position.z == pytest.approx(50, abs=0.3)
    assert 0 < pose.pose.covariance[14] < 1


def test_our_own_range_is_refused_as_an_input():
    driver = runner("altitude")
    assert not deliver(driver, "range", sent(feeding(), 1)[RANGE][0])
    assert dropped(driver.ledger) == {("range", "own_output"): 1}


@pytest.mark.parametrize("limits", [{"autopilot_max_range": 700}, {"autopilot_min_range": 50}])
def test_limits_that_the_autopilot_would_misread_are_refused(limits):
    with pytest.raises(InputError, match="autopilot_m"):
        feeding(**limits)


@pytest.mark.parametrize("options", [[], ["--smooth"]])
def test_a_replay_takes_the_parameters_of_a_node_that_feeds_px4(cli, tmp_path, options):
    (tmp_path / "in.csv").write_text("t,altitude,range\n" + "".join(f"{step / 10},5,2\n" for step in range(10)))
    feeds = ["-p", "autopilot_output:=px4", "-p", "publish_pose:=true"]
    assert cli("replay", "altitude", tmp_path / "in.csv", "--out", tmp_path / "out", *feeds, *options)[0] == 0
