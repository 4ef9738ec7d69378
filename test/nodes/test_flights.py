"""ArduCopter's simulator flies on the real nodes, through mavros. Each flight takes about a minute."""

import os

import pytest

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("ESTIMATION_NODES_ARDUCOPTER"),
        reason="ArduPilot's simulator is not part of the project; set ESTIMATION_NODES_ARDUCOPTER to its arducopter, "
        "and run pytest in a sourced workspace that has this package and mavros",
    ),
    pytest.mark.xdist_group("flights"),  # one at a time, as they run in real time
]


@pytest.fixture
def flown(tmp_path):
    from fly import fly

    def figures(name):
        found = fly(name, 0, tmp_path)
        assert found, f"the flight failed; see the logs in {tmp_path}"
        return found

    return figures


def test_it_flies_a_square_on_cameras_past_another_object(flown):
    figures = flown("cameras")
    assert figures["autopilot's RMS error, m"] < 0.3
    assert figures["other object's nearest pass, m"] < 2
    assert figures["fed positions nearer to it"] == 0


# Not strict, as a flight in real time never repeats exactly, and many hold.
TOO_FEW = pytest.mark.xfail(strict=False, reason="three clear anchors tell little of the height near their plane")


@pytest.mark.parametrize("name", ["anchors", pytest.param("four_anchors", marks=TOO_FEW)])
def test_it_flies_a_square_on_anchors_of_which_one_is_blocked(flown, name):
    assert flown(name)["autopilot's RMS error, m"] < 0.5


def test_the_failsafe_acts_when_the_cameras_stop(flown):
    figures = flown("blackout")
    assert figures["feed stops after, s"] < 1
    assert figures["failsafe acts after, s"] < 15


def test_it_climbs_away_from_an_echo_only_if_that_is_passed_on(flown):
    assert flown("echo")["climbs, m"] < 0.3
    assert flown("echo_passed")["climbs, m"] > 1


def test_a_healthy_flight_has_no_warning(flown):
    figures = flown("healthy")
    assert (figures["nodes heard"], figures["not OK"]) == (2, 0)
    assert figures["repeated fixes"] > 0
    assert figures["odometry's RMS error in x and y, m"] < 0.3
