"""Results appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from estimation_nodes.errors import InputError

_SCRATCH = ".unfinished-"


@contextmanager
def staged(folder: Path, keep: Path | None = None) -> Iterator[Path]:
    """A scratch folder whose files replace their namesakes in `folder` if the block succeeds.

    `keep` is the input, which must not be among those replaced.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
        (scratch / "new").mkdir()
        yield scratch / "new"
        results = sorted((scratch / "new").iterdir())
        for result in results:
            target = folder / result.name
            if keep and keep.resolve().is_relative_to(target.resolve()):
                raise InputError(f"the result {target} would replace the input; choose another --out")
            if target.exists() and target.is_dir() != result.is_dir():
                raise InputError(f"{target} is in the way of a result; move it, or choose another --out")
        for result in results:
            target = folder / result.name
            if target.is_dir():
                target.rename(scratch / result.name)
            result.replace(target)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}; choose another --out") from None
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):  # only the empty ones go
            for path in made:
                path.rmdir()


@contextmanager
def reserved(folders: Sequence[Path]) -> Iterator[None]:
    """For folders in which other processes will stage results.

    They are made beforehand, so that a process that fails does not remove a parent that another is about to use.
    Afterwards the empty ones go, and so does the scratch of processes that were killed.
    """
    made = {path for folder in folders for path in (folder, *folder.parents) if not os.path.exists(path)}
    try:
        for folder in folders:
            with suppress(OSError):  # its process will report it
                folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for folder in filter(os.path.isdir, folders):
            for scratch in folder.glob(f"{_SCRATCH}*"):
                shutil.rmtree(scratch, ignore_errors=True)
        for path in sorted(made, reverse=True):
            with suppress(OSError):
                path.rmdir()
