"""Starting a server or a job on loopback, and stopping it with all that it started."""

import re
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from support import environment

HOST = "127.0.0.1"

# For a JVM that should start soon, and does little work.
QUICK_JVM_FLAGS = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"

# Only a process that hangs takes this many seconds, even on a busy machine.
PATIENCE = 600


@dataclass(frozen=True)
class Process:
    """A running program, and the file that takes its output."""

    popen: subprocess.Popen
    log: Path

    def family(self):
        """Return the process and its descendants."""
        with suppress(psutil.NoSuchProcess):
            if self.popen.poll() is None:
                own = psutil.Process(self.popen.pid)
                return [own, *own.children(recursive=True)]
        return []

    def output(self):
        return self.log.read_text(errors="replace")

    def wait_until(self, condition):
        """Return the first true value of `condition()`. Fail with the log if the process ends."""
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            if self.popen.poll() is not None or time.monotonic() > deadline:
                pytest.fail(f"It ended or hung. {self.log} ends:\n{self.output()[-5000:]}")
            time.sleep(0.1)
        return found

    def wait_for_line(self, pattern):
        return self.wait_until(lambda: re.search(pattern, self.output()))


@contextmanager
def running(directory, *command, log="log.txt", **variables):
    """Run a command in a directory, with these environment variables changed, during the block."""
    directory.mkdir(parents=True, exist_ok=True)
    with open(directory / log, "wb") as output:
        popen = subprocess.Popen(
            [str(word) for word in command],
            env=environment(**variables),
            cwd=directory,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            # Ctrl-C must not end it first: its children could then no longer be found.
            start_new_session=True,
        )
    process = Process(popen, directory / log)
    try:
        yield process
    finally:
        family = process.family()
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        popen.wait()
        while any(map(is_alive, family)):
            time.sleep(0.02)


def is_alive(process):
    """Say whether a process still runs. In a container, a dead orphan may stay listed for ever."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def listening_addresses(processes):
    """Return each (address, port) on which these processes or their descendants accept TCP."""
    ids = {member.pid for process in processes for member in process.family()}
    table = subprocess.run(["ss", "-Hltnp"], capture_output=True, text=True, check=True).stdout
    found = set()
    for line in table.splitlines():
        if ids.intersection(map(int, re.findall(r"pid=(\d+)", line))):
            address, _, port = line.split()[3].rpartition(":")
            # Java opens IPv6 sockets, on which 127.0.0.1 is written [::ffff:127.0.0.1].
            found.add((address.strip("[]").removeprefix("::ffff:"), int(port)))
    return found
