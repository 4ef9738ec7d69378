"""The moment node in a process of its own, over DDS."""

import pytest

from estimation_nodes.messages.common import ODOMETRY, stamp_of
from estimation_nodes.messages.vectors import STATE


def test_the_descent_takes_ranges_and_gives_odometry_and_the_shape(ros):
    ros.start("moment_estimator", "-p", "model:=descent")
    odometry, states, status = ros.collect(ODOMETRY, "odometry"), ros.collect(STATE, "state"), ros.diagnostics()
    ros.start("moment_simulator", "-p", "model:=descent")
    truths = ros.collect(STATE, "truth")

    def matched():
        by_stamp = {stamp_of(each): each for each in truths}
        return [(each.pose, by_stamp[stamp_of(each)]) for each in odometry[40:] if stamp_of(each) in by_stamp]

    ros.until(lambda: len(states) > 40 and status() and matched())
    pose, truth = matched()[0]
    assert pose.pose.position.z == pytest.approx(truth.mean[0], abs=5 * pose.covariance[14] ** 0.5)
    assert max(each.order for each in states) == 5
    assert (len(states[-1].skewness), len(states[-1].kurtosis)) == (3, 3)
    assert "repairs: outliers" in status()
    assert not ros.node.count_publishers("measurement")
    assert not ros.set_parameter("moment_estimator", "model", "os:system").successful
