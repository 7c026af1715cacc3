"""Progress by stage, through the `spark_npmle` logger, and how long each stage took."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("spark_npmle")


class Progress:
    """Logs the stages of a run, and keeps in `seconds` how long each took."""

    def __init__(self) -> None:
        """Start with no stage timed."""
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, message: str) -> Iterator[None]:
        """Log the message, and add the time that the block takes to `seconds[name]`."""
        log.info("%s", message)
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - start, 3)
