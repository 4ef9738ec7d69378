"""How many healthy simulated runs of each estimator end with a verdict above `ok`."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.evaluation.playback import played
from estimation_nodes.evaluation.simulate import simulate
from estimation_nodes.findings import OK

SECONDS = {"altitude": 30, "radar": 100, "bearings": 30, "fusion": 15, "disturbance": 30, "moments": 20}


def alarms(name: str, seed: int) -> set[str]:
    """The simulator's defaults, through the estimator's."""
    definition = DEFINITIONS[name]
    scene = definition.simulator.settings().updated({"seed": seed, "duration": SECONDS[name]})
    with tempfile.TemporaryDirectory() as folder:
        simulate(definition.simulator, scene, Path(folder))
        files = {key: str(Path(folder, file)) for key, (file, _) in definition.simulator.files(scene).items()}
        with played(definition, Path(folder, "input.csv"), definition.settings().updated(files), {}) as playback:
            for _ in playback.steps:
                pass
    return {each.code for each in playback.runner.pipeline.findings() if each.level != OK}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SECONDS))
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    for name in options.names:
        found = {seed: codes for seed in range(options.seeds) if (codes := alarms(name, seed))}
        codes = Counter(code for each in found.values() for code in each)
        print(f"{name}: {len(found)} of {options.seeds} above ok; seeds {list(found)}, {dict(codes)}", flush=True)


if __name__ == "__main__":
    main()
