"""Time a scan against Stone Soup (pip install stonesoup), and large scans against a checkout of another release."""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from radar_accuracy import SCENES, SURVEILLANCE, real_scans

from estimation_nodes.estimators.radar import RadarSettings, RadarTracker, Scan
from estimation_nodes.simulation.radar import RadarSceneSettings, labelled_scans

WARM_UP = 8  # scans, while the tracks start


def ours(scans: list[Scan]) -> float:
    tracker, times = RadarTracker(RadarSettings(max_plots=50_000, **SURVEILLANCE)), []
    for scan in scans:
        began = time.process_time()
        tracker.update(scan)
        tracker.estimate()
        times.append(time.process_time() - began)
    return np.mean(times[WARM_UP:])


def stone_soup(scans: list[Scan]) -> float:
    import radar_peer  # only this case needs Stone Soup

    return np.mean(np.diff([time.process_time() for _ in radar_peer.stone_soup(scans)])[WARM_UP - 1 :])


def simulated(objects: int, false_plots: int, count: int) -> list[Scan]:
    """The area grows with the number of objects, from 1,000 in a radius of 300 km."""
    scene = {"objects": objects, "false_plots": false_plots, "radius": 3e5 * max(objects / 1000, 1) ** 0.5}
    settings = RadarSceneSettings(**SCENES["en route"][0] | scene)
    return [scan for _, scan, _ in itertools.islice(labelled_scans(settings), count)]


def cost_in(checkout: Path, scans: list[Scan]) -> tuple[float, float]:
    """Seconds a scan and the peak of memory in bytes, in a process that imports that checkout."""
    plots = pickle.dumps([(scan.time, scan.range, scan.azimuth, None, None, scan.time_offset) for scan in scans])
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure"]
    seconds, peak = subprocess.run(
        command, input=plots, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout.split()
    return float(seconds), float(peak)


def measure() -> None:
    scans = [Scan(*each) for each in pickle.load(sys.stdin.buffer)]
    seconds = ours(scans)
    tracemalloc.start()
    ours(scans)
    print(seconds, tracemalloc.get_traced_memory()[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, metavar="CHECKOUT", help="of another release, to compare with")
    others = parser.parse_args().others
    for load in (1000, 10_000):
        scans = simulated(load, load, 20)
        seconds, peak = cost_in(Path(__file__).parents[1], scans)
        print(f"{load} objects and {load} false plots: {seconds * 1e3:.1f} ms a scan, peak {peak / 1e6:.0f} MB")
        for other in others:
            theirs, their_peak = cost_in(other, scans)
            print(f"  {other}: {theirs * 1e3:.1f} ms, ratio {theirs / seconds:.2f}; peak {their_peak / 1e6:.0f} MB")

    data = os.environ.get("ESTIMATION_NODES_DATA")
    scans = real_scans(Path(data, "radar/en_route/degraded.csv"))[:24] if data else simulated(36, 50, 24)
    mine, peer = np.median([ours(scans) for _ in range(5)]), stone_soup(scans)
    kind = "real" if data else "simulated"
    print(f"{kind} scans: {mine * 1e3:.1f} ms, Stone Soup {peer * 1e3:.0f} ms, ratio {peer / mine:.0f}")


if __name__ == "__main__":
    measure() if sys.argv[1:] == ["--measure"] else main()
