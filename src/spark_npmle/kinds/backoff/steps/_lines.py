"""Values that hold several lines: splitting them for --split-lines, or warning that it is off."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import warn
from spark_npmle.core._arrays import Ints
from spark_npmle.text._options import Tokenizing
from spark_npmle.text._tokenizers import as_texts

# A line ends as it does in a text file: in LF, CRLF or CR.
_ENDS = "\r\n"


def lines_of(values: pa.Array, tokenizing: Tokenizing) -> tuple[pa.Array, Ints]:
    """Return the lines of all the values, and the index of each line's value.

    Every value has at least one line, which may be empty. A list of whole tokens is one line.

    >>> lines, rows = lines_of(pa.array(["a\\r\\n\\nb\\n", None]), Tokenizing("words"))
    >>> lines.to_pylist(), rows.tolist()
    (['a', 'b', ''], [0, 0, 1])
    """
    if _are_tokens(values, tokenizing):
        return values, np.arange(len(values))
    lines = pc.split_pattern_regex(_trimmed(values), f"[{_ENDS}]+")
    return lines.flatten(), pc.list_parent_indices(lines).to_numpy()


def sentence_texts(
    values: pa.Array, tokenizing: Tokenizing, split_lines: bool
) -> tuple[pa.Array, Ints]:
    """Return the text of each sentence, and the index of its value.

    Without `split_lines` a value is one sentence, and any with several lines draw a warning.
    """
    if split_lines:
        return lines_of(values, tokenizing)
    warn_of_several_lines(count_several_lines(values, tokenizing))
    return values, np.arange(len(values))


def count_several_lines(values: pa.Array, tokenizing: Tokenizing) -> int:
    """Return how many of the values have a line break inside them, and not just at an end."""
    if _are_tokens(values, tokenizing):
        return 0
    return pc.sum(pc.match_substring_regex(_trimmed(values), f"[{_ENDS}]")).as_py() or 0


def warn_of_several_lines(values: int) -> None:
    """Warn, if this number of values is not 0, that their line breaks were taken for spaces."""
    if values:
        warn(
            f"{values:,} of the values have several lines, but the model takes a whole value for "
            "one sentence, which raises its perplexity. To make each line a sentence, give "
            "--split-lines when you estimate or import the model."
        )


def _are_tokens(values: pa.Array, tokenizing: Tokenizing) -> bool:
    """Say whether the values are lists whose elements are not tokenised any further."""
    return tokenizing.tokenizer == "none" and pa.types.is_nested(values.type)


def _trimmed(values: pa.Array) -> pa.Array:
    """Return the values as texts, without line breaks at their ends."""
    return pc.ascii_trim(as_texts(values).fill_null(""), _ENDS)
