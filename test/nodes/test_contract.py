"""What goes wrong on robots, done to all six nodes as real processes; a sensor's fault, to those that take it."""

import copy
import math
import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rosgraph_msgs.msg import Clock

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.altitude import Barometric, Inertial, Range
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.messages import altitude, radar, wind
from estimation_nodes.messages.common import ODOMETRY, set_vector, stamp_of, stamped
from estimation_nodes.messages.types import RosTypes, is_installed
from estimation_nodes.stamps import SECOND
from support import transforms
from support.contract import CASES, SECONDS, Subject, has_values, place, sensor_of, spread, velocity, with_values
from support.ros import Bench
from support.scenes import START, Sent, scene_files

TYPES = RosTypes()
SAME = 1e-4  # m; some messages hold single floats
# One worker takes all of a node's tests, so that its process starts once.
NODES = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in DEFINITIONS]


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    """Gives a node by name, and ends the one before."""
    running = {}

    def get(name):
        if name not in running:
            while running:
                running.popitem()[1].ros.close()
            folder = tmp_path_factory.mktemp(name)
            running[name] = Subject(name, Bench(folder), folder)
        return running[name]

    yield get
    for subject in running.values():
        subject.ros.close()


@pytest.fixture(scope="module", params=NODES)
def name(request):
    return request.param


@pytest.fixture
def node(subjects, name):
    subject = subjects(name)
    yield subject
    assert subject.process.poll() is None
    assert "internal_error" not in subject.log


def stamps(odometry):
    return np.array([stamp_of(each) for each in odometry])


def sent_at(seconds, topic, kind, write, item):
    stamp = START + round(seconds * SECOND)
    return Sent(topic, kind, write(TYPES, stamp, item), stamp)


def receivers_file(folder, places, more_headings="", more_cells=""):
    rows = [",".join(map(str, [frame, *at])) + more_cells for frame, at in places.items()]
    (folder / "receivers.csv").write_text("\n".join(["receiver,x,y,z" + more_headings, *rows]))
    return {"receivers_file": str(folder / "receivers.csv")}


def test_a_best_effort_driver_is_heard_and_a_silent_input_is_named(node):
    node.begin().ros.until(lambda: node.status().get("level") == 2 and "is silent on" in node.log)
    assert f"input {node.input} is silent on {node.ros.namespace}/{node.input}: it has no publisher" in node.log
    assert f"{node.input} is silent" in node.status()["message"]
    profile = node.ros.node.get_subscriptions_info_by_topic(node.input)[0].qos_profile
    assert (profile.reliability.name, profile.durability.name) == ("BEST_EFFORT", "VOLATILE")
    assert node.ros.parameter(node.node, f"qos_overrides.{node.ros.namespace}/{node.input}.subscription.depth") == 500
    assert node.play(node.scene(3))
    assert node.status()[f"{node.input} state"] == "ok"


def test_a_publisher_of_another_type_is_named(node):
    node.begin()
    wrong = stamped(TYPES, "sensor_msgs/msg/Temperature", 1, "")
    publisher = node.ros.node.create_publisher(type(wrong), node.input, 1)
    try:
        node.ros.until(lambda: f"input {node.input} is silent" in node.log)
    finally:
        node.ros.node.destroy_publisher(publisher)
    assert "it is published as sensor_msgs/msg/Temperature, and takes" in node.log


def test_a_reliable_listener_gets_rising_stamps_whatever_repeats(node):
    sent = node.begin().scene()
    sent[60:] = [each.stamped(stamp_of(sent[60 + index // 3 * 3].message)) for index, each in enumerate(sent[60:])]
    odometry = node.play(sent[:80] + sent[70:])
    assert len(odometry) > 20
    assert (np.diff(stamps(odometry)) > 0).all()
    assert node.dropped()["duplicate"]


def test_simulated_time_with_no_clock_runs_on_the_stamps(node):
    sent = node.begin().scene()
    assert node.ros.parameter(node.node, "use_sim_time")
    assert node.error(node.play(sent), sent) < SAME


def test_a_looping_bag_restarts_it_and_a_stray_stamp_is_only_dropped(node):
    sent = node.begin().scene()
    first, second = node.first_sensor(sent)[20:30:5]
    strays = [*sent[:first], sent[first].stamped(START // 2), *sent[first:second], sent[second].stamped(2 * START)]
    assert node.error(node.play(strays + sent[second:]), sent) < SAME
    assert (node.dropped(), node.status()["restarts"]) == ({"late": 1, "future": 1}, "0")
    assert node.error(node.play(sent), sent) < SAME
    assert (node.dropped(), node.status()["restarts"]) == ({"late": 1, "future": 1}, "1")


def test_zero_stamps_fall_back_to_arrival(node):
    sent = [each.stamped(0) for each in node.begin().scene(1.8)]
    began = time.time_ns()
    odometry = node.play(sent, pause=1.8 / len(sent))
    assert began < stamps(odometry)[0] < time.time_ns()
    assert "stamps are zero, so arrival time is used" in node.log


@pytest.mark.parametrize("source", ["auto", "arrival"])
def test_a_sensor_on_another_clock_is_used(node, source):
    sent = node.begin(time_source=source).scene(2)
    for index in node.first_sensor(sent)[6:]:
        sent[index] = sent[index].stamped(stamp_of(sent[index].message) + 86400 * SECOND)
    odometry = node.play(sent, pause=2 / len(sent))
    assert np.ptp(stamps(odometry)) < 60 * SECOND
    assert sum(node.dropped().values()) <= (6 if source == "auto" else 0)
    assert (source == "auto") == ("another clock, +8640" in node.log or "another clock, +8639" in node.log)


def test_within_the_window_order_does_not_matter_and_older_messages_are_counted(node):
    sent, random = node.begin().scene(), np.random.default_rng(0)
    shuffled = sorted(sent[20:-20], key=lambda each: each.arrival + random.uniform(0, 0.4) * SECOND)
    too_old = sent[node.first_sensor(sent)[2]]
    assert node.error(node.play([*sent[:20], *shuffled, too_old, *sent[-20:]]), sent) < SAME
    assert node.dropped() == {"late": 1}


def test_what_is_not_finite_or_empty_is_dropped_counted_and_named_once(node):
    sent = node.begin().scene()
    harmed, usable = list(sent), [index for index in node.first_sensor(sent)[15:] if has_values(sent[index])]
    for index, value in zip(usable[::2], [math.nan, math.inf, -math.inf, None] * 2, strict=False):
        harmed[index] = with_values(sent[index], value)
    odometry = node.play(harmed)
    assert np.isfinite([place(each) for each in odometry]).all()
    assert node.error(odometry, sent) < node.case.tolerance
    assert sum(node.dropped().values()) >= 8
    assert node.log.count(f"{node.input}: dropped (") == len(node.dropped())


@pytest.mark.only("altitude", "disturbance")
def test_a_zero_quaternion_is_dropped(node):
    sent = node.begin().scene(2)
    if node.name == "altitude":
        bad = sent_at(2, "imu", altitude.IMU, altitude.write_imu, Inertial(0, 0.0))
        bad.message.orientation.w = 0.0
    else:
        bad = next(each for each in sent if each.topic == "velocity").stamped(START + 2 * SECOND)
        bad.message.header.frame_id = "base_link"
        sent[node.first_sensor(sent)[-1]].message.pose.orientation.w = 0.0
    node.play(sent)
    assert not node.play([bad])
    assert node.status()[f"{bad.topic} dropped bad_quaternion"] == "1"


@pytest.mark.only("altitude", "disturbance", "moments")
def test_a_variance_of_zero_is_unknown_a_negative_one_invalid_and_a_huge_one_not_measured(node):
    def stating(sent, variance):
        message = copy.deepcopy(sent.message)
        if sent.topic == "pressure":
            message.variance = variance
        elif sent.topic == "measurement":
            message.covariance = [variance]
        elif sent.topic == "position":
            message = stamped(TYPES, wind.POSE_WITH_COVARIANCE, stamp_of(message), "odom")
            message.pose.pose, message.pose.covariance[::7] = sent.message.pose, variance
            return sent._replace(type=wind.POSE_WITH_COVARIANCE, message=message)
        return sent._replace(message=message)

    sent = node.begin().scene()
    negative, huge = node.first_sensor(sent)[20:22]
    stated = [stating(each, {negative: -1.0, huge: 1e308}.get(index, 0.0)) for index, each in enumerate(sent)]
    assert node.error(node.play(stated), [each for i, each in enumerate(sent) if i not in (negative, huge)]) < SAME
    assert node.dropped() == {"bad_variance": 1, "not_measured": 1}


@pytest.mark.only("altitude")
@pytest.mark.parametrize(("unit", "size"), [("hPa", 100), ("kPa", 1000), ("cPa", 0.01)])
@pytest.mark.parametrize("fixed", [False, True])
def test_pressure_in_another_unit(node, unit, size, fixed):
    sent, clean = node.begin(pressure_unit=unit if fixed else "auto").scene(2), node.scene(2)
    for index in node.first_sensor(sent):
        sent[index].message.fluid_pressure /= size
    assert node.error(node.play(sent), clean) < SAME
    assert node.log.count(f"is read as {unit}") == (not fixed)


@pytest.mark.only("altitude", "moments")
def test_a_rangefinder_that_sees_nothing_is_alive_and_no_update(node):
    sent = [each for each in node.begin().scene(2) if each.topic == "range"]
    blind = [sent[-1].stamped(stamp_of(sent[-1].message) + count * SECOND // 10) for count in range(1, 9)]
    for each, reading in zip(blind, [-math.inf, math.inf, math.nan, 1e5] * 2, strict=True):
        each.message.range = reading
    odometry = node.play(sent + blind)
    assert (np.diff([spread(each) for each in odometry[-9:]]) > 0).all()
    assert stamps(odometry)[-1] == stamp_of(blind[-1].message)
    assert (node.status()["range state"], node.status()["range dropped"]) == ("ok", "0")


@pytest.mark.only("altitude")
def test_over_a_table_height_steps_and_altitude_does_not(node):
    random, sent = np.random.default_rng(0), []
    states = node.begin().ros.collect(altitude.STATE, "altitude_state")
    for tick in range(120):
        level, below = (
            Barometric(0, 50 + 0.2 * random.normal()),
            Range(0, 2 - 0.8 * (tick > 60) + 0.02 * random.normal()),
        )
        sent.append(sent_at(tick / 20, "pressure", altitude.PRESSURE, altitude.write_pressure, level))
        sent.append(sent_at(tick / 20 + 0.01, "range", altitude.RANGE, altitude.write_range, below))
    assert [place(each)[2] for each in node.play(sent)[-160:]] == pytest.approx([50] * 160, abs=0.2)
    assert (states[100].height, states[-1].height) == pytest.approx((2, 1.2), abs=0.05)


def test_a_sensor_that_stops_is_reported_and_it_coasts_and_recovers(node):
    def live(seconds):
        """Stamped on the node's own clock, as only then can it tell silence from a paused bag."""
        return node.scene(seconds, shift)

    node.begin(late_window=0.5).connect(node.scene(3))
    shift = time.time_ns() - START - 3 * SECOND
    stopped = START + shift + 3 * SECOND
    node.play(live(3))
    node.ros.until(lambda: node.status()["level"] == 2 and stamps(node.odometry)[-1] > stopped + SECOND)
    assert f"{node.input} is silent" in node.status()["message"]
    coasted = [spread(each) for each in node.odometry if stamp_of(each) > stopped]
    assert len(coasted) > 1
    assert (np.diff(coasted) > 0).all()

    resumed = time.time_ns()
    sent = live(math.ceil((resumed - shift - START) / SECOND) + 3)
    node.play([each for each in sent if stamp_of(each.message) > resumed])
    assert node.error(node.odometry, sent) < 2 * node.case.tolerance
    assert (np.diff(stamps(node.odometry)) > 0).all()


def test_sensors_that_stick_are_reported_and_it_coasts_and_recovers(node):
    clean, frozen, last = node.begin().scene(), [], {}
    for each in clean:
        if 3 * SECOND < each.arrival - START < 4.5 * SECOND and each.topic != "velocity":
            each = last[sensor_of(each)].stamped(stamp_of(each.message))
        elif has_values(each):
            last[sensor_of(each)] = each
        frozen.append(each)
    split = next(index for index, each in enumerate(clean) if each.arrival - START > 4.45 * SECOND)
    odometry = node.play(frozen[:split])
    assert "stuck" in node.status()["message"]
    before, during = (odometry[np.searchsorted(stamps(odometry), START + at * SECOND) - 1] for at in (3, 4.4))
    assert spread(during) > 1.5 * spread(before)
    assert node.error(node.play(frozen[split:]), clean) < 2 * node.case.tolerance


def test_a_whole_number_stands_for_a_float(node):
    assert node.begin().ros.parameter(node.node, "input_timeout") == 1
    old = node.ros.parameter(node.node, node.case.noise)
    assert node.ros.set_parameter(node.node, node.case.noise, 2).successful == (node.name != "moments")
    node.ros.transition(node.node, "deactivate")
    node.ros.transition(node.node, "cleanup")
    assert node.ros.set_parameter(node.node, node.case.noise, 1).successful
    assert node.ros.set_parameter(node.node, node.case.noise, old).successful


def test_a_misspelt_parameter_or_another_nodes_file_is_refused_by_name(ros, tmp_path, name):
    executable = DEFINITIONS[name].executable
    (tmp_path / "other.yaml").write_text("ekf_node: {ros__parameters: {late_window: 1}}")
    misspelt, other = ros.start(executable, "-p", "late_windw:=1"), ros.start(executable, "--params-file", "other.yaml")
    assert (misspelt.wait(60), other.wait(60)) == (2, 2)
    assert "unknown parameter late_windw; the nearest valid one is late_window" in misspelt.log
    assert f"under /ekf_node, but the node is {ros.namespace}/{executable}; write that, or /**" in other.log


def test_it_works_under_a_fast_clock_and_signals_end_it_even_twice(ros, tmp_path, name):
    definition, case = DEFINITIONS[name], CASES[name]
    parameters = case.parameters | scene_files(name, tmp_path, **case.scene) | {"use_sim_time": True}
    words = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
    estimator = ros.start(definition.executable, *words, "-r", "/clock:=clock")
    words = [word for key, value in case.scene.items() for word in ("-p", f"{key}:={value}")]
    simulator = ros.start(definition.simulator.executable, *words)
    odometry, clock = ros.collect(ODOMETRY, "odometry"), ros.publisher("rosgraph_msgs/msg/Clock", "clock")

    def ticked():
        for _ in range(10):
            clock.publish(Clock(clock=ros.node.get_clock().now().to_msg()))
            time.sleep(0.001)
        return len(odometry) > 10

    ros.until(ticked)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGINT):
        estimator.send_signal(number)
        simulator.send_signal(signal.SIGTERM)
        time.sleep(0.03)
    assert (estimator.wait(10), simulator.wait(10)) == (0, 0)


def test_down_positive_and_compass_values_are_converted_at_the_edge(node, tmp_path):
    """The same scene from sensors in north-east-down frames gives the same east-north-up estimate."""
    clean, turned = node.scene(3), node.scene(3)
    parameters = {}
    if node.name == "altitude":
        parameters = {"imu_world": "ned", "range_direction": (0.0, 0.0, 1.0)}
        for scene, up in ((clean, 1), (turned, -1)):
            for tick in range(30):
                scene.append(
                    sent_at(tick / 10 + 0.005, "imu", altitude.IMU, altitude.write_imu, Inertial(0, tick % 3 - 1.0))
                )
                scene[-1].message.linear_acceleration.z *= up
            scene.sort(key=lambda each: each.arrival)
    elif node.name == "radar":
        parameters = {"orientation": (math.pi, 0.0, math.pi / 2)}
        for each in turned:
            each.message.azimuth = [math.pi / 2 - azimuth for azimuth in each.message.azimuth]
    elif node.name in ("bearings", "fusion"):
        parameters = receivers_file(tmp_path, node.places(), ",qx,qy,qz,qw", ",0.707106781,0.707106781,0,0")
        for direction in (direction for each in turned for direction in getattr(each.message, "directions", ())):
            set_vector(direction, (direction.y, direction.x, -direction.z))
        for scan in (each.message for each in turned if each.topic == "plots"):
            scan.azimuth, scan.elevation = (
                [math.pi / 2 - each for each in scan.azimuth],
                [-each for each in scan.elevation],
            )
    elif node.name == "disturbance":
        for each in turned:
            vector = each.message.pose.position if each.topic == "position" else each.message.twist.linear
            each.message.header.frame_id = "odom_ned"
            set_vector(vector, (vector.y, vector.x, -vector.z))
    odometry = node.begin(**parameters).play(turned)
    assert node.error(odometry, clean) < 1e-3
    assert node.name != "moments" or odometry[-1].twist.twist.linear.z < -5  # a range has no sign, and a fall is down


def test_odometry_has_a_valid_orientation_and_its_twist_is_in_the_child_frame(node):
    sent = node.begin(world_frame="field", body_frame="drone").scene()
    odometry = node.play(sent)
    last, earlier = odometry[-1], odometry[np.searchsorted(stamps(odometry), stamps(odometry)[-1] - SECOND)]
    assert (last.header.frame_id, last.child_frame_id) == ("field", "drone")
    turn = last.pose.pose.orientation
    assert (turn.x, turn.y, turn.z, turn.w) == (0, 0, 0, 1)
    # So the child's axes are the world's, and the twist is the rate of the position.
    moved = (place(last) - place(earlier)) * SECOND / (stamp_of(last) - stamp_of(earlier))
    assert np.linalg.norm(moved - velocity(last)) < 0.4 * np.linalg.norm(moved) + 1
    estimated = {"altitude": [2], "moments": [2], "radar": [0, 1]}.get(node.name, [0, 1, 2])
    for covariance in (last.pose.covariance, last.twist.covariance):
        assert np.flatnonzero(covariance[::7] < 1e6).tolist() == estimated


@pytest.mark.only("radar")
@pytest.mark.parametrize("flipped", [False, True])
def test_a_positive_range_rate_is_receding_unless_it_is_flipped(node, flipped):
    scans = [Scan(0, [500.0 + 2 * tick], [0.0], range_rate=[-20.0 if flipped else 20.0]) for tick in range(6)]
    sent = [sent_at(tick / 10, "plots", radar.PLOTS, radar.write_plots, scan) for tick, scan in enumerate(scans)]
    assert node.begin(flip_range_rate=flipped).play(sent)[0].twist.twist.linear.x == pytest.approx(20, abs=0.5)


@pytest.mark.only("radar", "bearings", "fusion")
@pytest.mark.parametrize("source", ["parameters", "tf"])
def test_a_pose_comes_from_parameters_or_from_a_late_static_transform(node, tmp_path, source):
    sent, shift = node.scene(), np.array([30.0, -40, 0])
    places = {frame: at + shift for frame, at in node.places().items()}
    if source == "tf":
        if not is_installed("tf2_msgs/msg/TFMessage"):
            pytest.skip("tf2_msgs is not installed; it is not on PyPI")
        from estimation_nodes.nodes.base import LATCHED_QOS

        node.begin(**{"receivers_file": ""} if node.name != "radar" else {}).play(sent[:6])
        static = node.ros.publisher("tf2_msgs/msg/TFMessage", "tf_static", LATCHED_QOS)
        static.publish(transforms(TYPES, *((0, "map", frame, at, 0) for frame, at in places.items())))
        node.ros.spin(0.3)
        odometry = node.play(sent[6:])
        node.ros.node.destroy_publisher(static)
    elif node.name == "radar":
        odometry = node.begin(position=tuple(shift.tolist())).play(sent)
    else:
        odometry = node.begin(**receivers_file(tmp_path, places)).play(sent)
    for each in odometry:
        set_vector(each.pose.pose.position, place(each) - shift)
    assert node.error(odometry, sent) < node.case.tolerance


def test_the_covariance_stays_valid_through_a_flood_which_is_shed_visibly(node):
    scene = node.begin(max_backlog=0.1).scene()
    repeats, period = 1 + 3000 // len(scene), SECONDS * SECOND + SECOND // 10
    flood = [each for turn in range(repeats) for each in node.scene(shift=turn * period)]
    node.send(flood, pause=0)
    node.ros.until(lambda: node.dropped().get("overload") and "dropped (overload)" in node.log)
    node.ros.until(lambda: "overloaded" not in node.status()["message"] and node.status()["longest wait"] == "0")
    for each in node.odometry:
        assert np.linalg.eigvalsh(each.pose.covariance.reshape(6, 6))[0] > 0

    shed, start = node.dropped()["overload"], len(node.odometry)
    later = node.scene(shift=repeats * period)
    node.send(later, pause=0.02)
    node.ros.until(lambda: node.odometry[start:] and stamps(node.odometry)[-1] > stamp_of(later[-20].message))
    assert node.dropped()["overload"] - shed < len(later) / 4
