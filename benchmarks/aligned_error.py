"""One object's error after `calibrate`, without the shift, turn, scale and delay that cameras cannot see."""

import argparse

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

SETTLING = 1.0  # s
INLIER = 0.2  # m; the fit counts larger errors for little


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truth", help="a CSV file of t,x,y,z,visible")
    parser.add_argument("tracks", help="replay's tracks.csv")
    truth, tracks = (np.genfromtxt(file, delimiter=",", names=True) for file in vars(parser.parse_args()).values())
    truth = truth[(truth["visible"] > 0) & (truth["t"] > tracks["t"][0] + SETTLING)]
    true = np.c_[truth["x"], truth["y"], truth["z"]]
    positions, velocities = (np.column_stack([tracks[kind + axis] for axis in "xyz"]) for kind in ("", "v"))

    def errors(change: np.ndarray) -> np.ndarray:
        shift, turn, scale, delay = change[:3], change[3:6], change[6], change[7]
        rows = np.searchsorted(tracks["t"], truth["t"] + delay) - 1
        found = positions[rows] + velocities[rows] * (truth["t"] + delay - tracks["t"][rows])[:, None]
        return (1 + scale) * Rotation.from_rotvec(turn).apply(found) + shift - true

    fit = least_squares(lambda change: errors(change).ravel(), np.zeros(8), loss="soft_l1", f_scale=INLIER).x
    for name, change in (("aligned", fit), ("not aligned", np.zeros(8))):
        median, high = np.percentile(np.linalg.norm(errors(change), axis=1), [50, 95])
        print(f"{name}: median {median:.2f} m, 95th percentile {high:.2f} m")


if __name__ == "__main__":
    main()
