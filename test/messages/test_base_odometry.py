"""Odometry completed by `base_odometry`, against SciPy's rotations and a flight whose truth is known."""

import json
import math
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from estimation_nodes.messages import altitude
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import ODOMETRY, set_vector, stamp_of, stamped
from estimation_nodes.recordings.bag_writer import BagWriter
from estimation_nodes.stamps import SECOND
from support import dropped, read_csv, runner
from support.odometry import CLIMB, base_at, matrix, orientation, pressure_at_time, truth, vector

TYPES = bag_types()
START = 100.0


class Flight:
    """A barometer at 20 Hz and a base at 30 Hz, through the runner as a node drives it."""

    def __init__(self, types=TYPES, **parameters):
        self.types, self.driver = types, runner("altitude", publish_tf=types is TYPES, **parameters)
        self.sent = {"odometry": [], "/tf": [], "altitude_state": []}
        self._inputs = {each.topic: each for each in reversed(self.driver.inputs)}

    def give(self, topic, message, time):
        self.publish(self.driver.receive(self._inputs[topic], message, round(time * SECOND)))

    def publish(self, steps):
        for step in steps:
            for topic, message in self.driver.messages(step, self.types, self.sent.__contains__):
                self.sent[topic].append(message)

    def fly(self, start, end, base=base_at, delay=0.0):
        """`base` makes the message of a time, or None. Gives the odometry of this stretch."""
        count = len(self.sent["odometry"])
        events = [(time, "pressure", pressure_at_time(self.types, time)) for time in np.arange(start, end, 0.05)]
        events += [(time, "base_odometry", base(self.types, time - delay)) for time in np.arange(start, end, 1 / 30)]
        for time, topic, message in sorted(events, key=lambda event: event[:2]):
            if message is not None:
                self.give(topic, message, time)
        return self.sent["odometry"][count:]

    def once(self, base):
        """The odometry for this base at its own stamp, after a climb."""
        self.fly(START - 2, START, nothing)
        self.give("base_odometry", base, START)
        self.give("pressure", pressure_at_time(self.types, START), START)
        return self.sent["odometry"][-1]


def nothing(types, time):
    return None


def restamped(shift):
    def base(types, time):
        message = base_at(types, time)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(shift(time) * SECOND), SECOND)
        return message

    return base


def errors(odometry, clock=0.0):
    """The largest of the horizontal position, the orientation and the twist."""
    found = []
    for each in odometry:
        position, turn, twist = truth(stamp_of(each) / SECOND - clock)
        own = np.r_[vector(each.twist.twist.linear), vector(each.twist.twist.angular)]
        missed = vector(each.pose.pose.position) - position, (orientation(each) * turn.inv()).as_rotvec(), own - twist
        found.append([np.linalg.norm(missed[0][:2]), *map(np.linalg.norm, missed[1:])])
    return np.max(found, axis=0)


def assert_valid(covariance):
    assert np.isfinite(covariance).all()
    assert (covariance == covariance.T).all()
    assert np.linalg.eigvalsh(covariance)[0] > -1e-8


def test_it_has_the_bases_pose_and_rates_with_our_vertical_and_covariances_to_match(types):
    random, base, flight = np.random.default_rng(0), base_at(types, START), Flight(types)
    of_pose, of_twist = (each @ each.T for each in 0.1 * random.normal(size=(2, 6, 6)))
    base.pose.covariance, base.twist.covariance = of_pose.ravel(), of_twist.ravel()
    odometry, state, turn = flight.once(base), flight.sent["altitude_state"][-1], orientation(base)
    assert state.climb_rate == pytest.approx(CLIMB, abs=0.1)
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "drone")
    assert vector(odometry.pose.pose.position) == pytest.approx([*vector(base.pose.pose.position)[:2], state.altitude])
    assert (orientation(odometry) * turn.inv()).magnitude() < 1e-9
    assert vector(odometry.twist.twist.angular) == pytest.approx(vector(base.twist.twist.angular))
    world = turn.apply(vector(base.twist.twist.linear))
    assert vector(odometry.twist.twist.linear) == pytest.approx(turn.inv().apply([*world[:2], state.climb_rate]))

    of_pose[2] = of_pose[:, 2] = np.eye(6)[2] * state.altitude_variance
    np.testing.assert_allclose(matrix(odometry.pose), of_pose, atol=1e-12)
    up = turn.inv().apply([0, 0, 1])
    level, vertical = block_diag(np.eye(3) - np.outer(up, up), np.eye(3)), np.r_[up, 0, 0, 0]
    expected = level @ of_twist @ level + state.climb_rate_variance * np.outer(vertical, vertical)
    np.testing.assert_allclose(matrix(odometry.twist), expected, atol=1e-12)


ODD = st.sampled_from([0.0, -1.0, math.nan, math.inf, 1e308, -1e308, 1e6, 9e5, 1e-300, 1e-9, 0.04, -0.04, 1.0])


@given(st.lists(ODD, min_size=72, max_size=72), st.sampled_from([0.0, 0.3, 5.0]))
def test_the_covariance_is_valid_whatever_the_base_states(values, age):
    base, flight = base_at(TYPES, START), Flight()
    base.pose.covariance, base.twist.covariance = np.reshape(values, (2, 36))
    flight.give("base_odometry", base, START)
    flight.give("pressure", pressure_at_time(TYPES, START + age), START + age)
    (odometry,), (state,) = flight.sent["odometry"], flight.sent["altitude_state"]
    assert not dropped(flight.driver.ledger)
    assert_valid(matrix(odometry.pose))
    assert_valid(matrix(odometry.twist))
    up = orientation(odometry).inv().apply([0, 0, 1])
    assert odometry.pose.covariance[14] == state.altitude_variance
    assert up @ matrix(odometry.twist)[:3, :3] @ up == pytest.approx(state.climb_rate_variance)


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ([0] * 6, [4, 4, 0.25, 0.25, 0.25]),
        ([-1, 0, 0, 0, 0, 0.1], [1e6, 1e6, 1e6, 1e6, 0.1]),
        ([0.1, math.nan, 0, 1e308, -1, 0], [0.1, 1e6, 1e6, 1e6, 0.25]),
    ],
)
def test_a_variance_of_zero_is_the_setting_and_a_bad_one_is_not_estimated(stated, expected):
    base = base_at(TYPES, START)
    base.pose.covariance = np.diag(np.array(stated, float)).ravel()
    odometry = Flight(base_stddevs=[2, 0.5, 1, 1]).once(base)
    assert np.delete(matrix(odometry.pose).diagonal(), 2) == pytest.approx(expected)


@pytest.mark.parametrize("delay", [0.0, 0.15, -0.3], ids=["prompt", "late", "ahead"])
def test_a_base_at_another_rate_is_carried_to_our_stamps_and_tf_is_whole(delay):
    flight = Flight()
    odometry = flight.fly(START, START + 4, delay=delay)[40:]
    assert len(odometry) == 40
    # Held and not carried, a base that is 0.15 s late would be off by 0.75 m and 0.075 rad.
    assert (errors(odometry) < ([0.05, 1e-6, 0.6] if delay > 0 else [0.002, 1e-6, 0.2])).all()
    for each, (link,) in zip(odometry, (each.transforms for each in flight.sent["/tf"][40:]), strict=True):
        assert (link.header, link.child_frame_id) == (each.header, "drone")
        assert vector(link.transform.translation).tolist() == vector(each.pose.pose.position).tolist()
        assert link.transform.rotation == each.pose.pose.orientation
    assert (odometry[-1].pose.covariance[0] > 0.0105) == (delay > 0)
    assert (dropped(flight.driver.ledger), flight.driver.ledger.notices) == ({}, {})


def test_when_the_base_stops_z_goes_on_and_nothing_jumps_to_the_origin():
    flight = Flight(base_timeout=0.5)
    flight.fly(START, START + 2)
    gap = flight.fly(START + 2, START + 4, nothing)
    carried, stale = gap[:9], gap[10:]
    assert len(gap) == 40
    assert (np.diff([each.pose.covariance[0] for each in carried]) > 0).all()
    assert all(abs(each.pose.pose.position.x - carried[-1].pose.pose.position.x) < 0.5 for each in stale)
    assert all((orientation(each) * orientation(carried[-1]).inv()).magnitude() < 0.1 for each in stale)
    assert np.flatnonzero(matrix(stale[-1].pose).diagonal() < 1e6).tolist() == [2]
    assert orientation(stale[-1]).apply(vector(stale[-1].twist.twist.linear)) == pytest.approx([0, 0, CLIMB], abs=0.1)
    assert stamp_of(flight.sent["/tf"][-1].transforms[0]) < (START + 2.5) * SECOND
    assert list(flight.driver.ledger.notices) == ["base_odometry stale"]
    back = flight.fly(START + 4, START + 5)
    assert errors(back)[0] < 0.01
    assert flight.sent["/tf"][-1].transforms[0].header == back[-1].header


def test_predictions_are_completed_too():
    flight = Flight()
    flight.fly(START, START + 2)
    count = len(flight.sent["odometry"])
    for time in np.arange(START + 2, START + 5, 0.1):
        flight.give("base_odometry", base_at(TYPES, time), time)
        flight.publish(flight.driver.coast(round(time * SECOND)))
    assert len(flight.sent["odometry"]) > count + 20
    assert errors(flight.sent["odometry"][count:])[0] < 0.01


@pytest.mark.parametrize("waits", [False, True])
def test_before_the_first_base_it_has_z_alone_or_waits(waits):
    flight = Flight(wait_for_base=waits)
    early = flight.fly(START, START + 1, nothing)
    assert len(early) == len(flight.sent["/tf"]) == (0 if waits else 20)
    assert all(orientation(each).magnitude() == 0 and each.header.frame_id == "odom" for each in early)
    assert (len(flight.sent["altitude_state"]), flight.driver.ledger.notices) == (20, {})
    assert errors(flight.fly(START + 1, START + 2))[0] < 0.01


@pytest.mark.parametrize(
    ("field", "value", "reason"),
    [
        ("pose.orientation.w", math.nan, "bad_quaternion"),
        ("pose.orientation.x", 7.0, "bad_quaternion"),
        ("pose.position.y", math.inf, "not_finite"),
        ("twist.angular.z", 1e300, "out_of_bounds"),
        ("pose.position.z", math.nan, None),
    ],
)
def test_a_bad_message_is_dropped_and_the_last_good_one_serves(field, value, reason):
    flight, bad, (part, member, axis) = Flight(), base_at(TYPES, START + 1), field.split(".")
    setattr(getattr(getattr(getattr(bad, part), part), member), axis, value)
    flight.fly(START, START + 1)
    flight.give("base_odometry", bad, START + 1)
    assert errors(flight.fly(START + 1, START + 1.06, nothing))[0] < 0.02
    assert dropped(flight.driver.ledger) == ({("base_odometry", reason): 1} if reason else {})


def test_a_base_with_no_twist_still_gives_its_pose():
    base, flight = base_at(TYPES, START), Flight()
    for each in (base.twist.twist.linear, base.twist.twist.angular):
        set_vector(each, [math.nan] * 3)
    flight.once(base)
    (odometry,) = flight.fly(START + 0.02, START + 0.03, nothing)
    assert odometry.pose.pose.position.x == base.pose.pose.position.x
    assert 0.01 + 0.1**2 < odometry.pose.covariance[0] < 0.1  # it has flown 0.1 m
    assert matrix(odometry.twist).diagonal()[3:].min() >= 1e6


@pytest.mark.parametrize("is_own", [True, False])
def test_our_own_output_is_dropped_but_not_a_filter_that_has_fused_our_z(is_own):
    flight = Flight()
    for time in np.arange(START, START + 1, 0.05):
        flight.give("pressure", pressure_at_time(TYPES, time), time)
        back, other = flight.sent["odometry"][-1], base_at(TYPES, time)
        other.header.stamp, other.pose.pose.position.z = back.header.stamp, back.pose.pose.position.z
        flight.give("base_odometry", back if is_own else other, time)
    assert dropped(flight.driver.ledger) == ({("base_odometry", "own_output"): 20} if is_own else {})


@pytest.mark.parametrize(
    ("shift", "source", "notice"),
    [
        (lambda time: 0, "auto", "stamps of zero"),
        (lambda time: time + 86400, "auto", "another clock, +86400.000 s"),
        (lambda time: time - 3, "arrival", ""),
    ],
)
def test_a_base_with_unusable_stamps_goes_by_its_arrival(shift, source, notice):
    flight = Flight(time_source=source)
    assert errors(flight.fly(START, START + 3, restamped(shift))[30:])[0] < 0.01
    assert notice in flight.driver.ledger.notices.get("base_odometry clock", "")


@pytest.mark.parametrize(("offset", "reason"), [(-3, "late"), (3, "future")])
def test_a_base_that_is_seconds_off_is_dropped_and_never_shown_as_fresh(offset, reason):
    flight = Flight()
    odometry = flight.fly(START, START + 1, restamped(lambda time: time + offset))
    assert min(each.pose.covariance[0] for each in odometry) == 1e6
    assert list(dropped(flight.driver.ledger)) == [("base_odometry", reason)]


def test_neither_a_stray_stamp_nor_a_looping_bag_is_taken_for_another_clock():
    flight = Flight()
    flight.fly(START + 60, START + 61)
    flight.give("base_odometry", base_at(TYPES, 5000.0), START + 61)
    assert errors(flight.fly(START + 61, START + 63))[0] < 0.01
    count = len(flight.sent["odometry"])
    for time in np.arange(START, START + 2, 0.05):
        flight.give("base_odometry", base_at(TYPES, time), time + 63)
        flight.give("pressure", pressure_at_time(TYPES, time), time + 63)
    again = flight.sent["odometry"][count:]
    assert errors(again[10:])[0] < 0.01
    assert all(errors([each])[0] < 0.01 or each.pose.covariance[0] == 1e6 for each in again)
    assert "base_odometry clock" not in flight.driver.ledger.notices


@pytest.mark.parametrize(
    ("given_names", "named", "expected", "notices"),
    [
        ({}, ("", ""), ("odom", "base_link"), 0),
        ({"world_frame": "map"}, ("/map", "imu"), ("map", "imu"), 0),
        ({"body_frame": "uav1/base_link"}, ("map", "base_link"), ("map", "uav1/base_link"), 1),
    ],
)
def test_the_frames_are_the_bases_unless_the_user_has_named_others(given_names, named, expected, notices):
    base, flight = base_at(TYPES, START), Flight(**given_names)
    base.header.frame_id, base.child_frame_id = named
    odometry = flight.once(base)
    assert (odometry.header.frame_id, odometry.child_frame_id) == expected
    assert len(flight.driver.ledger.notices) == notices


def test_a_base_in_north_east_down_is_converted():
    swap, flip = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation.from_euler("x", math.pi)
    base, (position, turn, twist) = stamped(TYPES, ODOMETRY, round(START * SECOND), "map_ned"), truth(START)
    set_vector(base.pose.pose.position, swap.apply(position))
    field = base.pose.pose.orientation
    field.x, field.y, field.z, field.w = (swap * turn * flip).as_quat()
    set_vector(base.twist.twist.linear, flip.apply(twist[:3]))
    base.pose.covariance[::7] = [1, 2, 3, 4, 5, 6]
    odometry = Flight().once(base)
    assert odometry.header.frame_id == "map"
    assert vector(odometry.pose.pose.position)[:2] == pytest.approx(position[:2])
    assert (orientation(odometry) * (turn * flip).inv()).magnitude() < 1e-9
    assert vector(odometry.twist.twist.linear) == pytest.approx(flip.apply(twist[:3]), abs=0.1)
    assert np.delete(matrix(odometry.pose).diagonal(), 2) == pytest.approx([2, 1, 5, 4, 6])


def replayed(cli, folder, topic, *options):
    with closing(BagWriter(folder / "bag", {"pressure": altitude.PRESSURE, topic: ODOMETRY})) as bag:
        for time in np.arange(START, START + 4, 0.05):
            bag.write(topic, round(time * SECOND), base_at(TYPES, time - 0.03))
            bag.write("pressure", round(time * SECOND), pressure_at_time(TYPES, time))
    status, text = cli("replay", "altitude", folder / "bag", "--out", folder / "out", "--no-report", *options)
    assert status == 0, text
    with AnyReader([folder / "out/output_bag"]) as bag:
        found = [(each.topic, bag.deserialize(data, each.msgtype)) for each, _, data in bag.messages()]
    summary = json.loads((folder / "out/summary.json").read_text())
    return [message for name, message in found if name == "/odometry"], summary


@pytest.mark.parametrize("options", [[], ["--smooth"]])
def test_replay_completes_the_odometry_of_every_estimate(cli, tmp_path, options):
    odometry, summary = replayed(cli, tmp_path, "uav/base_odometry", *options)
    assert (errors(odometry)[:2] < [0.005, 1e-6]).all()
    rows = read_csv(tmp_path / "out/estimates.csv")
    assert [each.pose.pose.position.z for each in odometry] == pytest.approx(rows["z"])
    climbs = [orientation(each).apply(vector(each.twist.twist.linear))[2] for each in odometry]
    assert climbs == pytest.approx(rows["vz"], abs=1e-9)
    assert (abs(climbs[0] - CLIMB) < 0.5) == bool(options)
    assert (summary["verdict"], summary["warnings"]) == ("ok", [])


def test_replay_leaves_an_odometry_of_another_name_alone(cli, tmp_path):
    odometry, summary = replayed(cli, tmp_path, "odom")
    assert (summary["topics"], summary["warnings"]) == ({"pressure": "/pressure"}, [])
    assert {each.pose.pose.position.x for each in odometry} == {0}


def test_one_topic_can_be_both_the_base_and_the_vision_input(cli, tmp_path):
    odometry, summary = replayed(cli, tmp_path, "vo", "--topic", "vision:=/vo", "--topic", "base_odometry:=/vo")
    assert [summary["inputs"][each]["received"] for each in ("vision", "base_odometry")] == [80, 80]
    assert errors(odometry)[0] < 0.005
