"""Names for runs, from which another process on the same machine can tell that one has died."""

import hashlib
import os
import re
import secrets
import socket
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

RUN_NAME = re.compile(r"\d{8}T\d{6}-(?P<machine>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]{6}")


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
