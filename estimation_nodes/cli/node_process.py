"""One of our nodes as a child process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from estimation_nodes.errors import InputError


class NodeProcess(NamedTuple):
    executable: str
    process: subprocess.Popen[bytes]
    log: IO[str]

    def is_running(self) -> bool:
        """Raises if it has failed."""
        if self.process.poll():
            self.log.seek(0)
            raise InputError(
                f"{self.executable} stopped with status {self.process.returncode}: {self.log.read()[-2000:]}"
            )
        return self.process.returncode is None


@contextmanager
def node_process(executable: str, namespace: str, *parameters: str, file: Path | None = None) -> Iterator[NodeProcess]:
    """Each parameter is `name:=value`, and `file` is a parameter file. Paths must be absolute."""
    command = [sys.executable, "-m", "estimation_nodes", executable, "--ros-args", "-r", f"__ns:={namespace}"]
    command += ["--params-file", str(file)] if file else []
    command += [word for parameter in parameters for word in ("-p", parameter)]
    # From an empty folder, so that a checkout in the present one is not taken for the installed package.
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder)
        try:
            yield NodeProcess(executable, process, log)
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
