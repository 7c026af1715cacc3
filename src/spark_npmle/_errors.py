"""The exceptions and the warning that callers may want to catch."""

import errno
import re
import warnings

_LACK_OF_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# As Arrow's codecs and the parquet and ORC libraries say it.
_LACK_OF_MEMORY = re.compile(r"alloc of size \d+ failed|bad_alloc|Allocation error|Out of memory")


class InputError(ValueError):
    """The input or the options are wrong. The message names the cause and the cure."""


class ConvergenceError(RuntimeError):
    """The solver could not certify its answer, so there is none."""


class ConflictError(RuntimeError):
    """Another run got in the way. Nothing was published, and a retry is safe."""


class InputWarning(UserWarning):
    """The input was read, but it may not be what the options say it is."""


def warn(message: str) -> None:
    """Give an InputWarning, which is reported as coming from the caller's line."""
    warnings.warn(message, InputWarning, stacklevel=2)


def without_tokens(text: str) -> str:
    """Return the text with each Spark Connect URL cut short before its token and other options."""
    return re.sub(r"(sc://[^\s;/?]*)[;/?]\S*", r"\1", text)


def excerpt(text: str) -> str:
    """Return the start of a value, quoted and on one line, for a message."""
    return "'" + re.sub("[\0-\x1f\x7f-\x9f]", " ", text[:60]) + "'"


def raise_unless_files_fault(error: BaseException) -> None:
    """Raise an error that met a reader as it is, if the machine or the store is to blame.

    That is a lack of memory, of disk or of open files, or a lost connection. A retry may then help,
    so it must not be reported as bad input.
    """
    if isinstance(error, ConnectionError | MemoryError):
        raise error
    if getattr(error, "errno", None) in _LACK_OF_DISK:
        reason = f"{getattr(error, 'strerror', '')}. Make room for the output, and in TMPDIR"
        raise OSError(getattr(error, "errno", None), reason) from error
    if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
        raise error
    if getattr(error, "errno", None) == errno.ENOMEM or _LACK_OF_MEMORY.search(str(error)):
        raise MemoryError(f"Out of memory: {error}") from error
