"""A tracker's figures for `/diagnostics` and `summary.json`."""

import math
import statistics

from estimation_nodes.estimators.base import Health
from estimation_nodes.estimators.bearings.look import Bearings
from estimation_nodes.estimators.radar.model import COMPONENTS
from estimation_nodes.estimators.radar.scan import Scan
from estimation_nodes.estimators.radar_findings import too_coarse
from estimation_nodes.estimators.track_findings import findings
from estimation_nodes.estimators.track_outputs import label
from estimation_nodes.estimators.track_review import RadarRecord, Review
from estimation_nodes.estimators.track_setup import Setup
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.learning import detection_probabilities
from estimation_nodes.tracking.options import Options


def health(store: TrackStore, review: Review, setup: Setup, options: Options, time: float) -> Health:
    tracks, sensors = store.tracks, store.sensors
    agilities = tracks.agility[tracks.ids != 0].tolist()
    result = Health({"confirmed tracks": len(agilities)})
    tentative = tracks.size - len(agilities) + (store.parked[1].size if store.parked else 0)
    names = {Scan: "tentative tracks", Bearings: "candidates"}
    result.values |= {name: tentative for kind, name in names.items() if kind in setup.kinds}
    agility = statistics.median(agilities or [1.0])
    result.values["acceleration stddev"] = options.manoeuvre.acceleration * math.sqrt(agility)
    result.values["manoeuvre time"] = options.manoeuvre.time
    variances, probabilities = (sensors.white + sensors.slow).tolist(), detection_probabilities(sensors)
    for number in sensors.looks.nonzero()[0].tolist():
        name, revisit, silence = label(sensors, number), float(sensors.revisits[number]), time - sensors.heard[number]
        if sensors.ranging[number]:
            values = {"scan period": revisit, "false plots a scan": sensors.unexplained[number, 0]}
            values["detection probability"] = probabilities[number]
            spreads = map(math.sqrt, [*variances[number], sensors.size[number]])
            values |= {f"{part} stddev": each for part, each in zip((*COMPONENTS, "size"), spreads, strict=True)}
            # Some drivers send nothing while they see nothing, so a pause that is the radar's habit is no fault.
            habit = review.radars.get(number, RadarRecord()).pauses[0]
            if silence > max(3 * max(revisit, habit), setup.settings.input_timeout):
                result.problems.append(f"{name} is silent")
        else:
            values = {
                "noise stddev": math.sqrt(statistics.fmean(variances[number][: len(sensors.specs[number].stddevs)]))
            }
            values |= {"revisit": revisit, "last heard, s ago": store.time - sensors.heard[number]}
            values |= (
                {"unexplained rays a second": sensors.unexplained[number, 0] / revisit}
                if sensors.bearing[number]
                else {}
            )
        result.values |= {f"{name} {key}": float(value) for key, value in values.items()}
    if sensors.total == 1 and not (sensors.ranging[0] or (sensors.bearing[0] and options.height_range)):
        kind, needed = ("receiver", "two") if sensors.bearing[0] else ("anchor", "three")
        result.problems.append(f"only {kind} {label(sensors, 0)} has been heard, and a track takes {needed}")
    result.problems += too_coarse(review.radars, sensors)
    result.findings += findings(review, store)
    return result
