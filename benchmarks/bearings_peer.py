"""A plain extended Kalman filter on the real cameras that `bearings_accuracy.py` scores.

It has constant velocity, and is told that there is one object and where that starts. Each file gets the tuning that
does best against its truth.
"""

import os
from pathlib import Path

import numpy as np
from bearings_accuracy import FILES, real_measurements

from estimation_nodes.filters.timed_rays import perpendiculars

INTENSITIES = np.array([0.3, 1.0, 3.0, 10.0, 30.0])  # m²/s³, of the process noise
NOISES = np.array([0.001, 0.002, 0.004])  # rad
GATE = 13.8  # 99.9 % of a chi-square with two degrees of freedom
CUTOFF = 10.0  # m


def errors(looks: list, truth: np.ndarray) -> np.ndarray:
    """A row for each row of the truth, and a column for each tuning. All tunings run at once."""
    q, noise = (each.reshape(-1, 1, 1) for each in np.meshgrid(INTENSITIES, NOISES))
    places = np.c_[truth["x"], truth["y"], truth["z"]]
    x, P = np.tile(np.r_[places[0], 0, 0, 0], (len(q), 1)), np.tile(25 * np.eye(6), (len(q), 1, 1))
    now, waiting, found = truth["t"][0], [each for each in reversed(looks) if each.time > truth["t"][0]], []
    for time, place in zip(truth["t"], places, strict=True):
        while waiting and waiting[-1].time <= time:
            look = waiting.pop()
            step, now = look.time - now, look.time
            F = np.eye(6) + step * np.eye(6, k=3)
            x, P = x @ F.T, F @ P @ F.T + q * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(3))
            # The object's distance from the ray, on two axes across it, is measured as zero.
            H, offset = np.c_[perpendiculars(look.directions)[0], np.zeros((2, 3))], x[:, :3] - look.origin
            residual = -(offset @ H[:, :3].T)[..., None]
            S = H @ P @ H.T + (noise * np.linalg.norm(offset, axis=1)[:, None, None]) ** 2 * np.eye(2)
            # An outlier counts for less. A hard gate would lock the filter out once it is off.
            S *= np.maximum(residual.swapaxes(1, 2) @ np.linalg.solve(S, residual) / GATE, 1)
            K = P @ H.T @ np.linalg.inv(S)
            x, P = x + (K @ residual)[..., 0], P - K @ S @ K.swapaxes(1, 2)
            P = (P + P.swapaxes(1, 2)) / 2
        found.append(np.linalg.norm(x[:, :3] + x[:, 3:] * (time - now) - place, axis=1))
    return np.array(found)


def main() -> None:
    for name, file, truth_file in FILES[:4]:
        folder = Path(os.environ["ESTIMATION_NODES_DATA"], "bearings", name)
        truth = np.genfromtxt(folder / truth_file, delimiter=",", names=True)
        found = errors(real_measurements(folder, file), truth[truth["visible"] > 0])
        best = found[:, np.argmin(np.mean(np.minimum(found, CUTOFF) ** 2, axis=0))]
        near = best[best < CUTOFF]
        print(
            f"{name}/{file}: rmse {np.sqrt(np.mean(near**2)):.3f}, median {np.median(near):.3f}, "
            f"p95 {np.percentile(near, 95):.3f}, coverage {len(near) / len(best):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
