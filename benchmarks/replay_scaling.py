"""The time and peak memory of `replay` for a recording, and for one ten times as long."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "estimation_nodes"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for seconds in (60, 600):
            scene = ["--duration", str(seconds), "-p", "imu_rate:=0"]
            subprocess.run([*COMMAND, "simulate", "altitude", "--out", folder, *scene], check=True, capture_output=True)
            for source in ("input.csv", "input_bag"):
                command = [*COMMAND, "replay", "altitude", Path(folder, source), "--out", folder]
                process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
                _, status, usage = os.wait4(process.pid, 0)
                if status:
                    sys.exit(f"replay of {source} failed")
                report = Path(folder, "report.html").stat().st_size / 1e3
                cost = f"{usage.ru_utime:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB"
                print(f"{seconds} s from {source}: {cost}, report {report:.0f} kB")


if __name__ == "__main__":
    main()
