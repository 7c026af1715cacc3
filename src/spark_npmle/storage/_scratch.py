"""Scratch space: a private directory on the local disk, wherever the output goes."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spark_npmle.storage._location import Location
from spark_npmle.storage._runs import is_abandoned, new_run_name
from spark_npmle.storage._table import locate

_PREFIX = "spark-npmle-"


@contextmanager
def scratch_directory() -> Iterator[Location]:
    """Yield a new directory under TMPDIR, and delete it afterwards. Killed runs' go first."""
    parent = Path(tempfile.gettempdir())
    for left in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # It may be another user's.
            if is_abandoned(left.name.removeprefix(_PREFIX), locate(left)):
                shutil.rmtree(left, ignore_errors=True)
    directory = parent / f"{_PREFIX}{new_run_name()}"
    directory.mkdir(mode=0o700)
    try:
        yield locate(directory)
    finally:
        locate(directory).delete()
