"""`calibrate` on random rigs.

seeds: how many converge with no orientations. time: how it grows with the recording.
faults: what becomes of a surveyed rig with one bad camera.
"""

import argparse
import contextlib
import io
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from calibrate_scenes import (
    Camera,
    errors,
    faulty_rig,
    pixel_rows,
    random_rig,
    roughly,
    wandering,
    write_csv,
    write_rig,
)
from joblib import Parallel, delayed
from scipy.spatial.transform import Rotation

from estimation_nodes.cli.commands import run_command
from estimation_nodes.errors import InputError

CONVERGED = (1.0, 0.5, 0.05)  # m, degrees, s
FAULTS = ("sound", "knocked", "moved", "late clock", "swapped", "mirrored", "portrait", "half size", "noisy")


def calibrated(given: list[Camera], rows: list[Any], turned: bool) -> tuple[dict[str, Any], str, float]:
    """The parameters, or none if it refused; what it said; and the processor time."""
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()) as said:
        folder = Path(name)
        options = write_rig(folder, given, turned)
        recording, began = write_csv(folder / "input.csv", "t,receiver,u,v", rows), time.process_time()
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                run_command(["calibrate", "bearings", str(recording), "--out", str(folder / "rig.yaml"), *options])
        except InputError as error:
            return {}, str(error), time.process_time() - began
        taken = time.process_time() - began
        return yaml.safe_load((folder / "rig.yaml").read_text())["/**"]["ros__parameters"], said.getvalue(), taken


def misses(camera: Camera, found: dict[str, Any]) -> np.ndarray:
    """In m, degrees and s."""
    place, angles, offset = (
        found.get(f"receivers.{camera.name}.{name}", 0.0) for name in ("position", "orientation", "clock_offset")
    )
    turn = Rotation.from_euler("xyz", angles) * camera.rotation.inv()
    return np.abs([np.linalg.norm(place - camera.position), np.degrees(turn.magnitude()), offset - camera.clock_offset])


def fate(fault: str, seed: int) -> str:
    given, true, rows = faulty_rig(np.random.default_rng(seed), fault, 60.0)
    found, said, _ = calibrated(given, rows, turned=True)
    if not found:
        return "refused"
    bad = {"sound": [], "swapped": [given[2]._replace(name="cam1"), given[1]._replace(name="cam2")]}.get(fault, [true])
    names = {each.name for each in bad}
    if any(misses(each, found).max() > 1e-4 for each in given if each.name not in names):
        return "MOVED a sound camera"
    if "Your values are kept" in said:
        return "kept, and named" if "cam1 is NOT calibrated" in said else "kept"
    return "put right" if all(np.less(misses(each, found), CONVERGED).all() for each in bad) else "changed the bad one"


def run(seed: int, count: int, seconds: float, objects: int, rate: float) -> tuple[str, tuple[float, ...], float]:
    """The outcome, the errors, and the processor time."""
    random = np.random.default_rng(seed)
    centre = random.uniform([-25, -25, 20], [25, 25, 40])
    cameras, courses = random_rig(random, count, centre), [wandering(random, centre) for _ in range(objects)]
    rows = sorted(row for each in cameras for row in pixel_rows(random, each, courses, seconds, rate, false=0.5))
    found, said, taken = calibrated(roughly(random, cameras), rows, turned=False)
    if not found:
        return f"refused ({said[:70]})", (), taken
    if "NOT calibrated" in said:
        return "partial, and said so", (), taken
    sizes = errors(cameras, found)
    return "converged" if np.less(sizes, CONVERGED).all() else "WRONG, in silence", sizes, taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("seeds", "time", "faults"))
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    if options.what == "time":
        for seconds in (60, 600):
            outcome, _, taken = run(options.first, 6, seconds, 1, 30.0)
            print(f"{seconds} s of six cameras at 30 Hz: {outcome} in {taken:.1f} s")
        return
    good, seeds = [], range(options.first, options.first + options.seeds)
    if options.what == "faults":
        for fault in FAULTS:
            print(fault, dict(Counter(Parallel(-1)(delayed(fate)(fault, seed) for seed in seeds))), flush=True)
        return
    for seed in seeds:
        count, objects = 3 + seed % 6, 1 + seed // 6 % 3
        outcome, sizes, taken = run(seed, count, 90.0, objects, 10.0)
        print(
            f"seed {seed}, {count} cameras, {objects} objects: {outcome} {np.round(sizes, 3)} {taken:.1f} s", flush=True
        )
        good += [sizes] * (outcome == "converged")
    print(f"{len(good)} of {options.seeds} converged; the worst camera in m, degrees and s:")
    print("median", np.median(good, axis=0).round(4), "largest", np.max(good, axis=0).round(4))


if __name__ == "__main__":
    main()
