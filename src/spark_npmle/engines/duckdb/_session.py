"""A DuckDB connection that stays off the network and within its memory, and its monitor."""

import os
import resource
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import duckdb

from spark_npmle._progress import log
from spark_npmle.inputs.streams._limits import MIB

Connection: TypeAlias = duckdb.DuckDBPyConnection
Relation: TypeAlias = duckdb.DuckDBPyRelation

# Python, Arrow and the allocator need memory that DuckDB does not count, and so does the user.
_SHARE_OF_MEMORY = 0.25

# With less than this for each thread, a large aggregate fails where it should spill.
_MEMORY_A_THREAD = 200 * MIB

SECONDS_BETWEEN = 5.0

_CGROUP_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    # Whatever must be in order is sorted.
    "preserve_insertion_order": False,
}


@contextmanager
def connect(spill: str, memory: int | None, threads: int | None) -> Iterator[Connection]:
    """Yield a connection to a new database, which spills into `spill` beyond `memory` bytes."""
    memory = memory or int(_available_memory() * _SHARE_OF_MEMORY)
    limits = {"memory_limit": f"{memory}B", "temp_directory": spill}
    limits |= {"threads": str(threads)} if threads else {}
    with duckdb.connect(config=_SETTINGS | limits) as connection:
        [(cores,)] = connection.sql("select current_setting('threads')").fetchall()
        connection.execute(f"set threads = {min(cores, max(memory // _MEMORY_A_THREAD, 1))}")
        # Or it refuses a parquet file whose metadata on geometries is of an early sort.
        connection.execute("set enable_geoparquet_conversion = false")
        # Progress is tracked, but its bar would be printed among the results.
        connection.execute("set enable_progress_bar = true; set enable_progress_bar_print = false")
        yield connection


def _available_memory() -> int:
    """Return the least of the machine's memory, its control group's limit and the process's."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    groups = ["/"]
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        groups += [line.split(":", 2)[2] for line in lines]
    for group in {each for name in groups for each in (Path(name), *Path(name).parents)}:
        for limit in _CGROUP_LIMITS:
            directory, name = os.path.split(f"/sys/fs/cgroup/{limit}")
            with suppress(OSError, ValueError):  # There is no such file, or it says "max".
                limits.append(int(Path(f"{directory}{group}", name).read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def monitor(share_done: Callable[[], float | None], stop: Callable[[], None]) -> Iterator[None]:
    """While the block runs, log its progress ever less often, and call `stop` at Ctrl-C.

    Python acts on a signal only between its own instructions, which a query may hold up to its
    end. But it writes the signal's number to a socket at once. The numbers are passed on to any
    socket that had them before.
    """
    start = time.monotonic()
    signal_reader, signal_writer = socket.socketpair()
    earlier: list[int] = []

    def watch() -> None:
        """Until the socket closes, log progress at intervals, and stop at an interrupt."""
        while True:
            signal_reader.settimeout(max(SECONDS_BETWEEN, (time.monotonic() - start) / 10))
            try:
                numbers = signal_reader.recv(64)
            except TimeoutError:
                share = share_done()
                state = "still working" if share is None else f"{share:.0%} of this pass"
                log.info("  %.0f s: %s", time.monotonic() - start, state)
                continue
            if not numbers:
                return
            if earlier and earlier[0] >= 0:  # As asyncio's loop, which has no other way to know.
                with suppress(OSError):
                    os.write(earlier[0], numbers)
            if signal.default_int_handler in map(signal.getsignal, numbers):
                stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with signal_reader, ExitStack() as stack:
        stack.callback(watcher.join)
        stack.enter_context(signal_writer).setblocking(False)
        if threading.current_thread() is threading.main_thread():
            earlier.append(signal.set_wakeup_fd(signal_writer.fileno()))
            stack.callback(signal.set_wakeup_fd, earlier[0])
        yield
