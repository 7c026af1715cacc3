"""Names for runs, from which another process on the same machine can tell that one has died."""

import hashlib
import os
import re
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from spark_npmle._errors import warn
from spark_npmle.storage._location import Location
from spark_npmle.storage._storage import Status

RUN_NAME = re.compile(r"\d{8}T\d{6}-(?P<machine>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]{6}")


# A live run writes something far more often than this.
_ABANDONED_SECONDS = 2 * 24 * 3600
_WORTH_A_WARNING = 1 << 20


def new_run_name() -> str:
    """Return a unique name for this run: its start time, machine, process and a random part."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%dT%H%M%S}-{_machine()}-{os.getpid()}-{secrets.token_hex(3)}"


def start_time(name: str) -> float:
    """Return when a run began, in seconds since 1970."""
    return datetime.fromisoformat(name.partition("-")[0] + "Z").timestamp()


def known_dead(name: str) -> bool:
    """Return whether the run of this name was on this machine, in a process that is gone."""
    match = RUN_NAME.fullmatch(name)
    if not match or match["machine"] != _machine() or os.name != "posix":
        return False
    try:
        os.kill(int(match["process"]), 0)
    except (ProcessLookupError, PermissionError) as error:
        return isinstance(error, ProcessLookupError)
    return False


def _machine() -> str:
    """Return a name shared by processes that see each other's ids, as a host name may not be."""
    identity = socket.gethostname()
    with suppress(OSError):
        identity += Path("/proc/sys/kernel/random/boot_id").read_text()
        identity += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(identity.encode()).hexdigest()[:8]


def is_abandoned(name: str, left: Location) -> bool:
    """Return whether the run of this name is dead, so that what it `left` may be deleted.

    Of a run in another container, or before a reboot, only the age of its files can tell. Until
    they are old enough there is a warning, if they are large.
    """
    match = RUN_NAME.fullmatch(name)
    if not match or match["machine"] == _machine():
        return known_dead(name)
    files = list(_files_under(left))
    if time.time() - max([start_time(name), *(f.modified for f in files)]) > _ABANDONED_SECONDS:
        return True
    if (size := sum(file.size for file in files)) > _WORTH_A_WARNING:
        warn(
            f"{left} holds {size / 1e6:,.0f} MB of a run on another machine or container. If that "
            "has ended, delete it. Otherwise a later run will, once it has been idle for two days."
        )
    return False


def _files_under(place: Location) -> Iterator[Status]:
    """Yield the status of a file, or of each file in a directory at any depth."""
    for child in place.children() or filter(None, [place.status()]):
        if not child.is_directory:
            yield child
        elif (place / child.name).exists():
            yield from _files_under(place / child.name)
