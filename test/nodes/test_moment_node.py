"""The moment node in a process of its own, over DDS."""

import pytest

from estimation_nodes.messages.common import ODOMETRY, stamp_of
from estimation_nodes.messages.vectors import STATE


def test_the_descent_takes_ranges_and_gives_odometry_and_the_shape(ros):
    ros.start("moment_estimator", "-p", "model:=descent")
    odometry, states, status = ros.collect(ODOMETRY, "odometry"), ros.collect(STATE, "state"), ros.diagnostics()
    ros.start("moment_simulator", "-p", "model:=descent")
    truths = ros.collect(STATE, "truth")
    ros.until(lambda: len(odometry) > 60 and len(states) > 60 and len(truths) > 70)
    truth = next(each for each in truths if stamp_of(each) == stamp_of(odometry[60]))
    assert odometry[60].pose.pose.position.z == pytest.approx(
        truth.mean[0], abs=4 * odometry[60].pose.covariance[14] ** 0.5
    )
    assert (states[30].order, len(states[30].skewness), len(states[30].kurtosis)) == (5, 3, 3)
    assert "repairs: outliers" in status()
    assert not ros.set_parameter("moment_estimator", "model", "os:system").successful
