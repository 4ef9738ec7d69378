"""The altitude estimator on flight logs, scored against each log's own GPS beside the barometer and the autopilot."""

import argparse
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np

from estimation_nodes.api import estimates
from estimation_nodes.estimators.altitude.measurements import pressure_at
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.recordings.messages import open_source

SETTLING = 1.0  # s
DELAYS = np.arange(0, 0.61, 0.05)  # s; a receiver's speed is late by an unknown time
VALUES = {
    "/gps": lambda message: message.altitude if message.status.status >= 0 else np.nan,
    "/gps_velocity": lambda message: message.twist.twist.linear.z,
    "/pressure": lambda message: message.fluid_pressure,
}


def logged(path: Path) -> tuple[list[np.ndarray], np.ndarray]:
    """Rows of time and value for each of VALUES, and the autopilot's rows of time, z and vz."""
    rows: dict[str, list] = {topic: [] for topic in VALUES}
    with closing(open_source(path)) as log:
        for channel, _, message in log.messages([each for each in log.channels if each.topic in VALUES]):
            rows[channel.topic].append((stamp_of(message) / 1e9, VALUES[channel.topic](message)))
        return [np.array(each) for each in rows.values()], np.array(log.own_estimate())


def errors(times: np.ndarray, values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of the latest value at each of the reference's times."""
    return values[np.maximum(np.searchsorted(times, reference[:, 0] + 1e-6) - 1, 0)] - reference[:, 1]


def speed_error(rows: np.ndarray, speeds: np.ndarray) -> float:
    return min(np.sqrt(np.mean(errors(rows[:, 0] + delay, rows[:, 2], speeds) ** 2)) for delay in DELAYS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+", type=Path)
    warnings.simplefilter("ignore", UserWarning)
    heights = np.arange(12e3, -1e3, -1.0)
    for path in parser.parse_args().logs:
        (fixes, speeds, pressures), autopilot = logged(path)
        ours = np.array([(each.time, each.altitude, each.climb_rate) for each in estimates("altitude", path)])
        fixes, speeds = (
            rows[(rows[:, 0] >= ours[0, 0] + SETTLING) & np.isfinite(rows[:, 1])] for rows in (fixes, speeds)
        )
        barometric = np.interp(pressures[:, 1], pressure_at(heights), heights)
        print(
            f"{path}: z {errors(ours[:, 0], ours[:, 1], fixes).std():.2f} m, "
            f"the barometer {errors(pressures[:, 0], barometric, fixes).std():.2f} m; "
            f"climb rate {speed_error(ours, speeds):.3f} m/s, the autopilot {speed_error(autopilot, speeds):.3f} m/s",
            flush=True,
        )


if __name__ == "__main__":
    main()
