"""ArduCopter's simulator flies on our nodes, through mavros, and is judged by its own truth.

It needs a sourced workspace with this package and mavros, and the simulator's `arducopter` in the variable
ESTIMATION_NODES_ARDUCOPTER. Each flight runs in real time, in a network namespace that has loopback alone.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import hall
import numpy as np
import sitl
import yaml
from flight import CONFIG, SIMULATOR, Flight
from joblib import Parallel, delayed
from matplotlib.figure import Figure

NO_GPS = {"GPS_TYPE": 0, "SIM_GPS_DISABLE": 1}


def on_position_feed(flight, sensors, parameters, **vehicle):
    flight.start_node("fusion_mavros", parameters)
    flight.start_autopilot(["position"], NO_GPS | vehicle)
    flight.add(sensors)
    flight.take_off()


def start_altitude_node(flight, *arguments, **parameters):
    shipped = yaml.safe_load((CONFIG / "altitude_mavros.yaml").read_text())["/**"]["ros__parameters"]
    flight.start_node("altitude_mavros", shipped | parameters, "feed:=true", "range_topic:=/lidar", *arguments)


def rms(errors):
    return np.sqrt(np.mean((errors**2).sum(axis=1)))


def position_figures(flight):
    truth, estimates, fed = flight.station.paths["truth"], flight.path("estimate"), np.array(flight.fed)
    fed = fed[fed[:, 0] >= flight.armed]
    errors = estimates[:, 1:] - sitl.interpolated(truth, estimates[:, 0])
    own = fed[:, 1:4] - sitl.interpolated(truth, fed[:, 0])
    return {
        "autopilot's RMS error, m": rms(errors),
        "its largest, m": np.linalg.norm(errors, axis=1).max(),
        "feed's RMS error, m": rms(own),
        "feed's largest, m": np.linalg.norm(own, axis=1).max(),
        "feed's squared error over variance": np.mean(own**2 / fed[:, 4:7]),
        "feed's median age, s": np.median(fed[:, 7] - fed[:, 0]),
        "feed's longest gap, s": np.diff([flight.armed, *fed[:, 7], flight.ended]).max(),
    }


def cameras(flight, **vehicle):
    on_position_feed(flight, *hall.cameras(flight.random, has_intruder=True), **vehicle)
    flight.fly_square()
    flight.land()
    truth, fed = flight.path("truth"), np.array(flight.fed)
    other = np.array([hall.intruder(each) for each in truth[:, 0]])
    draw(truth, flight.path("estimate"), other).savefig(flight.folder / "flight.png", dpi=100)
    places = sitl.interpolated(flight.station.paths["truth"], fed[:, 0]), [hall.intruder(each) for each in fed[:, 0]]
    own, theirs = np.linalg.norm(fed[:, 1:4] - np.array(places), axis=2)
    return position_figures(flight) | {
        "other object's nearest pass, m": np.linalg.norm(truth[:, 1:] - other, axis=1).min(),
        "fed positions nearer to it": np.count_nonzero(theirs < own),
    }


def draw(truth, estimates, other):
    figure = Figure((11, 4.6), constrained_layout=True)
    axes = figure.subplot_mosaic("ab;ac", gridspec_kw={"width_ratios": [1, 1.25]})
    plan, heights, errors = (axes[name] for name in "abc")
    start, nearest = truth[0, 0], np.linalg.norm(truth[:, 1:] - other, axis=1).argmin()
    plan.plot(*other.T[:2], ":", color="tab:red", label="another object")
    for path, style in ((truth, {"color": "0.7", "lw": 4, "label": "truth"}), (estimates, {"label": "autopilot"})):
        plan.plot(path[:, 1], path[:, 2], **style)
        heights.plot(path[:, 0] - start, path[:, 3], **style)
    gap = np.linalg.norm(truth[nearest, 1:] - other[nearest])
    plan.plot(*np.c_[truth[nearest, 1:3], other[nearest, :2]], "ko-", ms=4, label=f"it passes {gap:.1f} m away")
    plan.plot(*np.transpose(hall.CAMERAS)[:2], "s", color="tab:green", label="cameras")
    plan.set(aspect="equal", xlabel="east, m", ylabel="north, m", title="ArduCopter in simulation, with GPS off")
    plan.legend(loc="center", fontsize="small", frameon=False)
    heights.set(ylabel="height, m")
    misses = estimates[:, 1:] - sitl.interpolated(truth, estimates[:, 0])
    errors.plot(estimates[:, 0] - start, np.linalg.norm(misses, axis=1))
    errors.set(xlabel="time from arming, s", ylabel="autopilot's error, m", ylim=(0, None))
    return figure


def anchors(flight, count=6):
    sensors, parameters = hall.anchors(flight.random, count)
    on_position_feed(flight, sensors, parameters)
    start = time.time() + flight.random.uniform(1, 8)
    sensors[flight.random.integers(count)].fault = (start, start + 10)
    flight.fly_square()
    flight.land()
    return position_figures(flight)


def blackout(flight):
    sensors, parameters = hall.cameras(flight.random, has_intruder=True)
    on_position_feed(flight, sensors, parameters)
    flight.wait(2)
    station, cut = flight.station, time.time()
    for camera in sensors:
        camera.fault = (cut, np.inf)
    flight.until("the failsafe", lambda: station.mode == sitl.LAND and "EKF Failsafe" in str(station.texts[-5:]))
    acted = time.time()
    flight.until("the landing", lambda: not station.is_armed)
    hovered, landed = sitl.interpolated(station.paths["truth"], [cut, time.time()])
    return {
        "feed stops after, s": flight.fed[-1][-1] - cut,
        "failsafe acts after, s": acted - cut,
        "lands this far away, m": np.linalg.norm((landed - hovered)[:2]),
    }


def echo(flight, **parameters):
    """In Loiter, which follows the rangefinder."""
    start_altitude_node(flight, **parameters)
    flight.start_autopilot(["streams", "range"], {})
    flight.add([lidar := hall.Rangefinder("lidar", flight.random)])
    flight.take_off(on_gps=True)
    station = flight.station
    flight.wait(2, station.centre_sticks)
    station.set_mode(sitl.LOITER)
    flight.wait(3, station.centre_sticks)
    lidar.fault = (time.time(), time.time() + 5)
    flight.wait(12, station.centre_sticks)
    truth = flight.path("truth")
    heights = truth[truth[:, 0] >= lidar.fault[0], 3]
    return {
        "hovers at, m": heights[0],
        "climbs, m": heights.max() - heights[0],
        "sinks, m": heights[0] - heights.min(),
        "autopilot's range at the end, m": station.last["RANGEFINDER"].distance,
    }


def healthy(flight, has_gps=True):
    """Both nodes and both feeds. The altitude node also completes the autopilot's odometry."""
    sensors, parameters = hall.cameras(flight.random, has_intruder=False)
    start_altitude_node(flight, "base_odometry_topic:=/mavros/local_position/odom")
    flight.hear_odometry()
    flight.start_node("fusion_mavros", parameters)
    flight.start_autopilot(["streams", "range", "position"], {} if has_gps else NO_GPS)
    flight.add([*sensors, hall.Rangefinder("lidar", flight.random)])
    flight.take_off()
    flight.synchronise_clocks()
    flight.fly_square()
    flight.land()
    statuses = [each for each in flight.statuses if each[0] >= flight.armed]
    odometry = np.array([each for each in flight.odometry if each[0] >= flight.armed])
    truth = np.hstack([sitl.interpolated(flight.station.paths[name], odometry[:, 0]) for name in ("truth", "velocity")])
    errors = odometry[:, 1:] - truth
    return {
        "nodes heard": len({name for _, name, _, _ in statuses}),
        "diagnostics from arming on": len(statuses),
        "not OK": sum(level != 0 for _, _, level, _ in statuses),
        "repeated fixes": flight.values["/altitude_estimator"].get("gps dropped duplicate", 0),
        "odometry's RMS error in x and y, m": rms(errors[:, :2]),
        "in z, m": rms(errors[:, 2:3]),
        "in velocity, m/s": rms(errors[:, 3:]),
    }


FLIGHTS = {each.__name__: each for each in (cameras, anchors, blackout, echo, healthy)}
VARIANTS = {
    "four_anchors": partial(anchors, count=4),
    "wrong_north": partial(cameras, COMPASS_AUTODEC=0, COMPASS_DEC=0.31),  # 15 degrees more than is true there
    "echo_passed": partial(echo, withhold_steps=False),
    "healthy_no_gps": partial(healthy, has_gps=False),
}


def fly_here(name, seed, folder):
    with Flight(folder, seed) as flight:
        try:
            figures = (FLIGHTS | VARIANTS)[name](flight)
        finally:
            heard = sorted([*flight.statuses, *(flight.station.texts if flight.station else ())])
            (folder / "heard.log").write_text("".join(f"{' '.join(map(str, each))}\n" for each in heard))
            (folder / "diagnostics.json").write_text(json.dumps(flight.values, indent=1))
    (folder / "figures.json").write_text(json.dumps({key: float(value) for key, value in figures.items()}))


def fly(name, seed, out):
    """In a network namespace of its own. The figures, or None if the flight failed."""
    folder = out.resolve() / f"{name}_{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "eeprom.bin").unlink(missing_ok=True)  # the parameters that an earlier flight saved
    isolated = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    own = [sys.executable, __file__, name, "--first", str(seed), "--out", str(folder), "--inside"]
    # Shared memory reaches across network namespaces, so flights at the same time need their own domains.
    domain = {"ROS_DOMAIN_ID": str(1 + (seed + 11 * [*FLIGHTS, *VARIANTS].index(name)) % 100)}
    quiet = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "OPENBLAS_NUM_THREADS": "1"}
    if subprocess.run([*isolated, *own], env=os.environ | domain | quiet, check=False).returncode:
        return None
    return json.loads((folder / "figures.json").read_text())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flights", nargs="*", metavar="FLIGHT", help=", ".join(FLIGHTS | VARIANTS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1, help="flights at a time; each needs up to two cores")
    parser.add_argument("--out", type=Path, default=Path("flights"), help="for the logs and pictures")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.flights) - {*FLIGHTS, *VARIANTS}:
        parser.error(f"there is no flight {min(unknown)}")
    if not os.access(os.environ.get(SIMULATOR, ""), os.X_OK):
        parser.error(f"set {SIMULATOR} to the program arducopter, built for ArduPilot's simulator")
    if options.inside:
        return fly_here(options.flights[0], options.first, options.out)
    failed, seeds = 0, range(options.first, options.first + options.seeds)
    for name in options.flights or FLIGHTS:
        results = Parallel(options.jobs, prefer="threads")(delayed(fly)(name, seed, options.out) for seed in seeds)
        flown = list(filter(None, results))
        failed += len(results) - len(flown)
        print(f"{name}: {len(flown)} of {len(results)} flown")
        for key in flown[0] if flown else ():
            print(f"  {key:36}", *(f"{each[key]:7.3g}" for each in flown), flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
