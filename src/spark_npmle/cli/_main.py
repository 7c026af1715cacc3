"""Running a command: its output, its messages and its exit code."""

import gc
import json
import logging
import signal
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from spark_npmle._errors import (
    ConflictError,
    ConvergenceError,
    InputError,
    InputWarning,
    without_tokens,
)
from spark_npmle._progress import log
from spark_npmle.engines._spark_submit import refuse_garbled_arguments, standard_error

# Warnings about single files can repeat for each of thousands.
_MOST_ALIKE = 3

# Imports make several times this many, and collecting after each 700 slows them by a fifth.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return 0, 2 for bad usage or input, or 1 for any other failure.

    Args:
        argv: The words after the program's name. The default is the process's own.
    """
    from spark_npmle.cli._arguments import parse  # Late, so that `run` can speed imports up.

    argv = list(sys.argv[1:] if argv is None else argv)
    try:
        refuse_garbled_arguments(argv)
        command, arguments = parse(argv)
        as_json = arguments.pop("json", False)
        with _messages_on_stderr():
            result = command.run(**{"engine": "auto"} | arguments)
        said = json.dumps(result, indent=2, allow_nan=False) if as_json else command.summary(result)
        if arguments.get("output") != "-":
            print(said)
        elif said != "-":  # Standard output has the data.
            print(said, file=sys.stderr)
    except InputError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:  # As under `| head`.
        return 1
    except (ConflictError, ConvergenceError, MemoryError, OSError) as error:
        return _fail(str(error) or "Out of memory.", 1)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 1)
    except Exception as error:
        if "--verbose" in argv:
            traceback.print_exc()
        lines = [line for line in str(error).splitlines() if not line.startswith(("\t", " "))]
        said = " ".join(lines[:3])[:600]
        return _fail(f"{type(error).__name__}: {said} (--verbose shows more.)", 1)
    return 0


def run(*command: str) -> NoReturn:
    """Run the process's own command line, and exit with its code.

    Args:
        *command: Words to put before the process's arguments, such as a command's name.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from spark_npmle.engines._allocator import reuse_freed_memory, spare_limited_memory
    from spark_npmle.engines._launcher import block_pandas_import

    # Schedulers stop a job with SIGTERM. As an exception, it lets the job clean up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _report_unless_interrupt
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.stderr = standard_error()
    block_pandas_import()
    try:
        spare_limited_memory()
    except MemoryError as error:
        sys.exit(_fail(str(error), 1))
    reuse_freed_memory()
    code = main([*command, *sys.argv[1:]])
    gc.freeze()  # Or Python's exit searches every library's objects for garbage.
    sys.exit(code)


def _report_unless_interrupt(unraisable: Any) -> None:
    """Print an exception that Python could not raise, unless it is a KeyboardInterrupt.

    An interrupt can land in the clean-up of the query that it stopped.
    """
    if unraisable.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(unraisable)


def _fail(message: str, code: int) -> int:
    """Print an error message on standard error, and return the exit code."""
    print(f"error: {without_tokens(message)}", file=sys.stderr)
    return code


@contextmanager
def _messages_on_stderr() -> Iterator[None]:
    """Within the block, print progress and InputWarnings on standard error."""
    handler, level = logging.StreamHandler(sys.stderr), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    shown: Counter[str] = Counter()

    def show(message: Any, category: type, *where: Any, **_: Any) -> None:
        """Print an InputWarning, unless its line of code has given too many. Drop others."""
        if issubclass(category, InputWarning):
            kind = "".join(map(str, where[:2]))
            shown[kind] += 1
            if shown[kind] <= _MOST_ALIKE:
                print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
