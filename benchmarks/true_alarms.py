"""The trackers' findings on random scenes with one known fault or none: how many are true, and which faults show."""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from calibrate_scenes import faulty_rig, wandering, write_csv, write_rig
from joblib import Parallel, delayed

from estimation_nodes.api import Scan, Stream
from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.evaluation.playback import played
from estimation_nodes.findings import OK, Finding
from estimation_nodes.poses import Pose

SECONDS, SCANS = 24.0, 120
CAUSES = (
    "a clock",
    "is mirrored",
    "is flipped",
    "upside",
    "quarter",
    "times the size",
    "exchanged",
    "poses are",
    "invert",
)


class Fault(NamedTuple):
    scene: Callable[[str, np.random.Generator], list[Finding]]
    codes: tuple[str, ...] = ()
    """That are true of it."""
    sensors: tuple[str, ...] = ()
    cause: str = ""
    """The one of `CAUSES` that a text may name."""

    def bears_out(self, finding: Finding) -> bool:
        named = {cause for cause in CAUSES if cause in finding.text}
        return finding.code in self.codes and finding.sensor in ("", *self.sensors) and named <= {self.cause}


def cameras(fault: str, random: np.random.Generator) -> list[Finding]:
    given, _, rows = faulty_rig(random, fault, SECONDS)
    with tempfile.TemporaryDirectory() as folder:
        files = write_rig(Path(folder), given, turned=True)[1::2]
        settings = DEFINITIONS["bearings"].settings().updated(dict(each.split(":=") for each in files))
        recording = write_csv(Path(folder, "input.csv"), "t,receiver,u,v", rows)
        with played(DEFINITIONS["bearings"], recording, settings, {}) as playback:
            for _ in playback.steps:
                pass
    return playback.runner.pipeline.findings()


def radars(fault: str, random: np.random.Generator) -> list[Finding]:
    """1 to 3 radars with Doppler, 1 to 8 objects, and clutter, at any scale. The fault is radar1's."""
    size = np.exp(random.uniform(np.log(30), np.log(3000)))
    period, noise = 0.1 * (size / 30) ** 0.6, np.array([size / 400, 0.005, 0.2])
    count = random.integers(2, 4) if fault == "turned" else random.choice([1, 1, 2])
    places = size * np.c_[np.zeros(count), np.arange(count) * 0.4, np.zeros(count)]
    courses = [wandering(random, [size, 0, 0], [size / 3, size / 3, 0]) for _ in range(random.integers(1, 9))]
    times = np.arange(SCANS) * period
    paths, later = (np.stack([each((times + step) * 0.1 / period) for each in courses], 1) for step in (0, 1e-3))
    velocities, turn = (later - paths) / 1e-3, random.uniform(0.04, 0.12)
    fold, told = np.abs(velocities).max() / 3, {"noise set high": 20, "noise set low": 1 / 20}.get(fault, 1)
    stream = Stream("radar", range_stddev=noise[0] * told, azimuth_stddev=noise[1], range_rate_stddev=noise[2])
    for time, points, speeds in zip(times, paths, velocities, strict=True):
        for number, place in enumerate(places):
            offsets, own = points - place, fault * (number == 0)
            ranges = np.linalg.norm(offsets, axis=1)
            plots = np.c_[ranges, np.arctan2(offsets[:, 1], offsets[:, 0]), (offsets * speeds).sum(axis=1) / ranges]
            plots = (plots + noise * random.normal(size=plots.shape))[random.random(len(plots)) < 0.9]
            false = random.uniform([size / 5, -1, -fold], [2 * size, 1, fold], (random.poisson(3), 3))
            ranges, azimuths, rates = np.r_[plots, false].T
            rates = {"flipped": -rates, "folded": (rates + fold) % (2 * fold) - fold}.get(own, rates)
            azimuths, name = azimuths + turn * (own == "turned"), f"radar{number + 1}"
            stream.push(Scan(time + 0.003 * number, ranges, azimuths, None, rates, sensor=name, pose=Pose(place)))
    return stream.findings


_POSE = ("misaligned", "unmatched", "pairs", "no_tracks")
FAULTS = {
    "sound cameras": Fault(cameras),
    "covered": Fault(cameras),
    "looks elsewhere": Fault(cameras),
    **{name: Fault(cameras, _POSE, ("cam1",)) for name in ("knocked", "knocked midway", "moved", "far away")},
    "late clock": Fault(cameras, _POSE, ("cam1",), "a clock"),
    "mirrored": Fault(cameras, _POSE, ("cam1",), "is mirrored"),
    "portrait": Fault(cameras, _POSE, ("cam1",), "quarter"),
    "half size": Fault(cameras, _POSE, ("cam1",), "times the size"),
    "swapped": Fault(cameras, _POSE, ("cam1", "cam2"), "exchanged"),
    "noisy": Fault(cameras, ("noisy",), ("cam1",)),
    "sound radars": Fault(radars),
    "folded": Fault(radars),
    "flipped": Fault(radars, ("flipped_doppler",), ("radar1",)),
    "turned": Fault(radars, _POSE, ("radar1",)),
    "noise set high": Fault(radars, ("coarse_range",), ("radar1", "radar2")),
    "noise set low": Fault(radars, ("noisy_range", "untracked", "short_lived"), ("radar1", "radar2")),
}


def alarms(name: str, seed: int) -> list[Finding]:
    return [each for each in FAULTS[name].scene(name, np.random.default_rng(seed)) if each.level != OK]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", default=list(FAULTS))
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=20)
    options, raised, true = parser.parse_args(), Counter[str](), Counter[str]()
    seeds = range(options.first, options.first + options.seeds)
    for name in options.faults:
        runs, shown, named = Parallel(-1)(delayed(alarms)(name, seed) for seed in seeds), 0, 0
        for seed, findings in zip(seeds, runs, strict=True):
            right = [each for each in findings if FAULTS[name].bears_out(each)]
            raised.update(each.code for each in findings)
            true.update(each.code for each in right)
            shown, named = shown + bool(right), named + any(each.sensor for each in right)
            for each in set(findings) - set(right):
                print(f"  false, seed {seed}: {each.label}: {each.text}")
        print(f"{name}: a true alarm in {shown} of {len(seeds)}, with the sensor's name in {named}", flush=True)
    for code in sorted(raised):
        print(f"{code}: {true[code]} of {raised[code]} alarms are true")


if __name__ == "__main__":
    main()
