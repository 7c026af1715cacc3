"""The exceptions and the warning that callers may want to catch."""

import re
import warnings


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
