"""Watching over long queries: telling how far they have got, and stopping them at an interrupt."""

import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from spark_npmle._progress import log

SECONDS_BETWEEN = 5.0


@contextmanager
def monitor(share_done: Callable[[], float | None], stop: Callable[[], None]) -> Iterator[None]:
    """While the block runs, log its progress ever less often, and call `stop` at Ctrl-C.

    Python acts on a signal only between its own instructions, which a query may hold up to its
    end. But it writes the signal's number to a socket at once.
    """
    start = time.monotonic()
    signal_reader, signal_writer = socket.socketpair()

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
            if signal.default_int_handler in map(signal.getsignal, numbers):
                stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with signal_reader, ExitStack() as stack:
        stack.callback(watcher.join)
        stack.enter_context(signal_writer).setblocking(False)
        if threading.current_thread() is threading.main_thread():
            before = signal.set_wakeup_fd(signal_writer.fileno())
            stack.callback(signal.set_wakeup_fd, before)
        yield
