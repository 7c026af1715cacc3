"""The experiments' texts and tables, read into memory."""

import string
from collections import Counter
from pathlib import PurePosixPath

import numpy as np

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints
from spark_npmle.inputs._delimited import probe_delimited, split_rows
from spark_npmle.inputs._heads import read_text
from spark_npmle.inputs._listing import InputFile
from spark_npmle.inputs._numbers import NOT_A_COUNT, parse_count
from spark_npmle.inputs._reading import Reading

_NO_PUNCTUATION = str.maketrans("", "", string.punctuation)

# A tenth of fewer words than this is no sample.
_FEWEST_WORDS = 100


def title_of(file: InputFile) -> str:
    return PurePosixPath(file.location.name.removesuffix(file.compression)).stem


def read_words(file: InputFile, encoding: str | None = None) -> Ints:
    """A text as numbered symbols, tokenised as the paper did."""
    words = read_text(file, encoding).lower().translate(_NO_PUNCTUATION).split()
    if len(words) < _FEWEST_WORDS:
        raise InputError(f"{file} has {len(words)} words, and an experiment needs {_FEWEST_WORDS}.")
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(word, len(numbers)) for word in words])


def read_population(file: InputFile, reading: Reading, exclude: tuple[str, ...]) -> Ints:
    """The counts of a CSV table of names, summed by name, without the empty groups."""
    layout = probe_delimited(file, reading, usual=",")
    if layout is None or layout.count is None:
        raise InputError(f"{file} must be a table of names and counts. Give --count-column.")
    table = split_rows(read_text(file, reading.encoding), layout.delimiter, layout.quotes)
    name, number = (layout.names.index(path[0]) for path in (layout.symbol, layout.count))
    totals: Counter[str] = Counter()
    for raw, row in list(zip(table.raw, table.rows, strict=True))[len(layout.preamble) :]:
        if len(row) != len(layout.names):
            raise InputError(f"In {file}, the row {raw[:60]!r} has {len(row)} field(s).")
        if (count := parse_count(row[number])) is None:
            raise InputError(f"In {file}, {row[number]!r} {NOT_A_COUNT}")
        totals[row[name]] += count
    if missing := [each for each in exclude if each not in totals]:
        raise InputError(f"--exclude {missing[0]!r} is not in {file}.")
    counts = [count for each, count in totals.items() if count and each not in exclude]
    if not counts:
        raise InputError(f"There are no symbols in {file}.")
    return np.array(counts)
