"""What differs in a process that spark-submit started. Only there is pyspark imported."""

import io
import os
import sys
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from spark_npmle._errors import InputError

LOCALE_CURE = "Run Spark with LC_ALL=C.UTF-8 in its environment."


def is_submitted() -> bool:
    """Return whether spark-submit started this process, and so has a JVM waiting for it."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def standard_error() -> Any:
    """Return the terminal's standard error, which under spark-submit is the JVM's.

    spark-submit pours Python's into standard output, where the results go.
    """
    return _JvmStandardError() if is_submitted() else sys.stderr


def refuse_garbled_arguments(argv: Sequence[str]) -> None:
    """Refuse a flag's value whose accents spark-submit has turned into question marks.

    It does so outside a UTF-8 locale. An input with `??` may be a glob, and is left to match.
    """
    for before, word in pairwise(["", *argv] if is_submitted() else []):
        is_value = word.startswith("--") or (before.startswith("--") and "=" not in before)
        garbled = "\ufffd" in word or (is_value and "??" in word)
        if garbled and _jvm().System.getProperty("sun.jnu.encoding") != "UTF-8":
            raise InputError(
                f"spark-submit has lost the characters outside ASCII in {word}. {LOCALE_CURE}"
            )


class _JvmStandardError(io.TextIOBase):
    """A text stream that writes to the JVM's standard error."""

    def write(self, text: str) -> int:
        """Print the text on the JVM's standard error, and return its length."""
        _jvm().System.err.print(text)
        return len(text)


def _jvm() -> Any:
    """Return py4j's handle on the JVM that spark-submit started, connecting if need be."""
    from pyspark import SparkContext

    SparkContext._ensure_initialized()
    return SparkContext._jvm
