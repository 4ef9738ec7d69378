"""The radar tracker's topics, CSV columns and simulator."""

import math
from typing import Any

import numpy as np

from estimation_nodes.catalog import row_poses, tracker_csv, trackers
from estimation_nodes.catalog.definition import CsvInput, CsvOutput, Definition, Input, Noise, Simulated, Simulator
from estimation_nodes.demos.radar import RadarDemo
from estimation_nodes.estimators.radar import RadarSettings, RadarTracker
from estimation_nodes.messages import radar as messages
from estimation_nodes.simulation.radar import NumberedScan, RadarSceneSettings, scans
from estimation_nodes.simulation.scene import TRUTH

_NOISES = (
    Noise("range_stddev", components=slice(0, 1), learnt="range"),
    Noise("azimuth_stddev", components=slice(1, 2), learnt="azimuth"),
    Noise("elevation_stddev", components=slice(2, 3), learnt="elevation"),
    Noise("range_rate_stddev", components=slice(3, 4), learnt="range_rate"),
    Noise("acceleration_stddev", sensor=False),
)
PLOT_INPUTS = (
    Input("plots", messages.PLOTS, messages.read_plots),
    Input("points", messages.POINTS, messages.read_points),
    Input("radar_scan", messages.RADAR_SCAN, messages.read_radar_scan),
)


def plot_rows(scan: NumberedScan) -> list[list[Any]]:
    """Each plot's time offset, then its cells. An empty scan is a row with no range."""
    cells = np.stack([scan.time_offset, *(getattr(scan, name) for name in tracker_csv.PLOT)], 1).tolist()
    return [
        [offset, scan.number, *(None if math.isnan(cell) else cell for cell in rest)]
        for offset, *rest in cells or [[0.0] + [math.nan] * 4]
    ]


RADAR = Definition(
    name="radar",
    executable="radar_tracker",
    settings=RadarSettings,
    estimator=RadarTracker,
    inputs=lambda context: (
        *PLOT_INPUTS,
        *trackers.tf_inputs(context, context.settings.has_poses),
    ),
    outputs=trackers.OUTPUTS,
    csv_input=CsvInput(
        [("range", "azimuth")],
        tracker_csv.read_rows,
        optional=("scan", *tracker_csv.PLOT, *tracker_csv.NAMES, *row_poses.COLUMNS),
        text=tracker_csv.NAMES,
    ),
    csv_output=trackers.TRACKS_CSV,
    table=trackers.table,
    simulator=Simulator(
        executable="radar_simulator",
        settings=RadarSceneSettings,
        events=scans,
        topics={"plots": Simulated(messages.PLOTS, messages.write_plots), TRUTH: trackers.TRUTH_TOPIC},
        input_csv=CsvOutput("input.csv", ("scan", *tracker_csv.PLOT), plot_rows, own_times=True),
        truth_csv=trackers.TRUTH_CSV,
    ),
    demo=RadarDemo,
    noises=lambda settings: _NOISES,
    needs=row_poses.needs,
)
