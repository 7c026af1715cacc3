"""Reading an ARPA file a block at a time, as KenLM, SRILM, IRSTLM or Kaldi wrote it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.inputs.streams._chunks import chunks, lines_of
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Encoding
from spark_npmle.kinds.backoff._options import HIGHEST_ORDER

_SIZE = re.compile(r"ngram +([0-9]{1,3}) *= *([0-9]{1,12})")

# By custom, the base-10 logarithm that stands for a probability of 0.
_NEVER = -99.0
# No logarithm is let beyond this, so that its power of ten is a positive, finite float.
_LIMIT = 300.0
# A log probability that is no further above 0 than this is taken for a rounded 0.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Entries:
    """Some consecutive n-grams of one order."""

    order: int
    # Each one's line in the file; and the words of them all, end to end.
    lines: Ints
    words: pa.Array
    probability: Floats
    backoff: Floats


def refusal(file: InputFile, line: int, problem: str) -> InputError:
    """Return the error for a line of an ARPA file that is wrong."""
    return InputError(f"{file}, line {line:,}: {problem}. Copy the file again, or write it anew.")


class ArpaReader:
    """One pass over an ARPA file, which checks its layout and its numbers.

    Attributes:
        sizes: From order 1 up, how many n-grams the header lists, once it has been read.
    """

    def __init__(self, file: InputFile, block_bytes: int = 0) -> None:
        """Get ready to read the file, at least `block_bytes` of its text at a time."""
        self._file, self._block_bytes = file, block_bytes
        self.sizes: list[int] = []
        # The section: None before the header, 0 in it, an order, or -1 after the end.
        self._section: int | None = None
        # How many of the section's n-grams have been read, and how many of the file's lines.
        self._found = self._lines = 0

    def __iter__(self) -> Iterator[Entries]:
        """Yield the n-grams in the file's order. Raises InputError at the first wrong line."""
        for lines, numbers in self._blocks():
            headings = np.flatnonzero(pc.starts_with(lines, "\\"))
            edges = np.unique([0, *headings, *(headings + 1), len(lines)]).tolist()
            for start, end in pairwise(edges):
                if start in headings:
                    self._heading(lines[start].as_py(), int(numbers[start]))
                else:
                    yield from self._body(lines[start:end], numbers[start:end])
        if self._section is None:
            raise InputError(f"{self._file} has no line \\data\\, so it is no ARPA file.")
        if self._section != -1:
            raise refusal(self._file, self._lines, "the file is cut: it ends here, with no \\end\\")

    def _blocks(self) -> Iterator[tuple[pa.Array, Ints]]:
        """Yield the trimmed lines that are not blank, with spaces for tabs, and their numbers."""
        for data in self._texts():
            lines = pc.ascii_trim(lines_of(data.replace(b"\t", b" ")), " ")
            kept = np.flatnonzero(pc.binary_length(lines))
            first, self._lines = self._lines + 1, self._lines + len(lines)
            yield lines.take(kept), first + kept

    def _texts(self) -> Iterator[bytes]:
        """Yield the file's whole lines in blocks, and add the place to a refusal of its bytes."""
        held = bytearray()
        try:
            for chunk in chunks(self._file, Encoding(), False):
                held += chunk.data
                if len(held) >= self._block_bytes:
                    yield bytes(held)
                    held.clear()
        except InputError as error:
            line = self._lines + held.count(b"\n") + 1
            raise InputError(
                f"{error} The fault is at or after line {line:,}. Only the text of an ARPA file, "
                "in UTF-8, can be imported, and not KenLM's binary format."
            ) from None
        yield bytes(held)

    def _heading(self, text: str, line: int) -> None:
        """Go on to the section that a line starts, if the one before it is complete."""
        if self._section is None:
            self._section = 0 if text == "\\data\\" else None
            return
        order = self._section
        if order == -1:
            raise refusal(self._file, line, "there is more text after \\end\\")
        if not self.sizes:
            raise refusal(self._file, line, "the header has no line such as ngram 1=1000")
        if order and self._found != self.sizes[order - 1]:
            problem = f"the {order}-grams end after {self._found:,}, but the header lists"
            raise refusal(self._file, line, f"{problem} {self.sizes[order - 1]:,}")
        # An order that has no n-grams need have no heading.
        for following in range(order + 1, len(self.sizes) + 2):
            is_end = following > len(self.sizes)
            expected = "\\end\\" if is_end else f"\\{following}-grams:"
            if text == expected:
                self._section, self._found = -1 if is_end else following, 0
                return
            if is_end or self.sizes[following - 1]:
                raise refusal(self._file, line, f"{expected} should come here, not {text[:60]}")

    def _body(self, lines: pa.Array, numbers: Ints) -> Iterator[Entries]:
        """Read lines that lie between headings, and yield their n-grams if they have any."""
        order = self._section
        if order is None:
            if pc.any(pc.is_in(lines, pa.array(["iARPA", "qARPA"]))).as_py():
                raise InputError(
                    f"{self._file} is in a format of IRSTLM's own, whose numbers mean something "
                    "else. Convert it to ARPA with compile-lm --text=yes."
                )
        elif order == -1:
            raise refusal(self._file, int(numbers[0]), "there is more text after \\end\\")
        elif order == 0:
            for text, line in zip(lines, numbers.tolist(), strict=True):
                self._size(text.as_py(), line)
        else:
            room = self.sizes[order - 1] - self._found
            if len(lines) > room:
                problem = f"the header lists only {self.sizes[order - 1]:,} {order}-grams"
                raise refusal(self._file, int(numbers[room]), problem)
            self._found += len(lines)
            yield self._entries(order, lines, numbers)

    def _size(self, text: str, line: int) -> None:
        """Keep the number of n-grams that a line of the header lists."""
        match, order = _SIZE.fullmatch(text), len(self.sizes) + 1
        if not match or int(match[1]) != order:
            raise refusal(self._file, line, f"ngram {order}=N should come here, not {text[:60]!r}")
        if order > HIGHEST_ORDER:
            raise InputError(
                f"{self._file}, line {line:,}: the highest order that can be imported is "
                f"{HIGHEST_ORDER}. Write the model with a lower one."
            )
        self.sizes.append(int(match[2]))

    def _entries(self, order: int, lines: pa.Array, numbers: Ints) -> Entries:
        """Parse lines that have a log probability, `order` words and perhaps a back-off weight."""

        def check(is_wrong: object, problem: str) -> None:
            """Refuse the first line that is wrong."""
            for row in np.flatnonzero(np.asarray(is_wrong))[:1].tolist():
                raise refusal(self._file, numbers[row], f"{lines[row].as_py()[:80]!r} {problem}")

        split = pc.split_pattern(lines, " ")
        fields, rows = split.flatten(), pc.list_parent_indices(split).to_numpy()
        places = np.flatnonzero(pc.binary_length(fields))
        sizes = np.bincount(rows.take(places), minlength=len(lines))
        shape = f"is not a log probability, {order} word{'s' if order > 1 else ''} and at most a"
        shape += " back-off weight"
        check((sizes <= order) | (sizes > order + 2), shape)

        starts, has_weight = np.cumsum(sizes) - sizes, sizes == order + 2
        logs, weights = _numbers(fields.take(places[starts])), np.zeros(len(lines))
        weights[has_weight] = _numbers(fields.take(places[starts[has_weight] + order + 1]))
        check(np.isnan(logs) | np.isnan(weights), shape)
        check(logs > _ROUNDING, "has a probability above 1")
        check(weights > _LIMIT, "has an infinite back-off weight")
        if order == len(self.sizes):
            check(weights != 0, "has a back-off weight, though it is of the highest order")

        words = fields.take(places[(starts[:, None] + np.arange(1, order + 1)).ravel()])
        return Entries(order, numbers, words, _powers(np.minimum(logs, 0)), _powers(weights))


def _numbers(texts: pa.Array) -> Floats:
    """Return the strings as numbers, with NaN for the first that is none and perhaps for others."""
    try:
        numbers: Floats = texts.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        half = len(texts) // 2
        first = _numbers(texts[:half]) if half else np.empty(0)
        is_known = not half or np.isnan(first).any()
        rest = np.full(len(texts) - half, np.nan) if is_known else _numbers(texts[half:])
        return np.concatenate([first, rest])
    return numbers


def _powers(logs: Floats) -> Floats:
    """Return 10 to the power of each logarithm. The result is never 0."""
    powers: Floats = 10 ** np.where(logs == -np.inf, _NEVER, np.maximum(logs, -_LIMIT))
    return powers
