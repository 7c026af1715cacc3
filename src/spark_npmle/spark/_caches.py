"""Freeing a model's cached counts once nobody holds the model."""

import threading
import weakref
from contextlib import ExitStack, suppress

from pyspark.sql import DataFrame

# In `estimate(data).probabilities.limit(5).show()` the model is gone just before the query starts.
GRACE_SECONDS = 5.0


class Caches:
    """A model's cached tables, which are freed by `free` or soon after this object is dropped."""

    def __init__(self, stack: ExitStack) -> None:
        """Take charge of a stack whose closing frees the cached tables."""
        self.free = stack.close
        weakref.finalize(self, _free_soon, stack).atexit = False

    def attach_to(self, frame: DataFrame) -> DataFrame:
        """Return the DataFrame with a reference to this object, which keeps the caches alive."""
        vars(frame)["_spark_npmle_caches"] = self
        return frame


def _free_soon(stack: ExitStack) -> None:
    """Free the cached tables after a few seconds, on another thread.

    The garbage collector, which calls this, may run in the middle of a call to Spark.
    """

    def free() -> None:
        """Free the cached tables, ignoring any error."""
        with suppress(Exception):  # The session has stopped, and taken its caches with it.
            stack.close()

    timer = threading.Timer(GRACE_SECONDS, free)
    timer.daemon = True
    timer.start()
