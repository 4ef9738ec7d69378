"""Each estimator's two executables. Launch files and the entry point need them before importing any estimator."""

from typing import NamedTuple


class Executables(NamedTuple):
    estimator: str
    simulator: str


EXECUTABLES = {
    "altitude": Executables("altitude_estimator", "altitude_simulator"),
    "radar": Executables("radar_tracker", "radar_simulator"),
    "bearings": Executables("bearing_tracker", "bearing_simulator"),
    "fusion": Executables("fusion_tracker", "fusion_simulator"),
    "disturbance": Executables("disturbance_estimator", "disturbance_simulator"),
    "moments": Executables("moment_estimator", "moment_simulator"),
}
