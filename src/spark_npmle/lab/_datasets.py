"""The experiments' texts and tables, read into memory."""

import string
from collections import Counter
from dataclasses import replace

import numpy as np

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints
from spark_npmle.inputs.discovery._input import inspect_input
from spark_npmle.inputs.discovery._layouts import named_format
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats.parsers._csv_grammar import DelimitedLayout
from spark_npmle.inputs.streams._codecs import stem_and_suffix
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import read_text
from spark_npmle.inputs.values._rows import Wanted

_NO_PUNCTUATION = str.maketrans("", "", string.punctuation)

# A tenth of fewer words than this is no sample.
_FEWEST_WORDS = 100


def title_of(file: InputFile) -> str:
    """Return the file's name without its suffixes."""
    return stem_and_suffix(file)[0]


def read_words(file: InputFile, encoding: str | None = None) -> Ints:
    """Read a text file, and return its words in order, each as the number of its distinct word.

    As in the paper, the text is lowercased, stripped of ASCII punctuation and split at white space.
    Raises InputError if it has fewer than 100 words.
    """
    words = read_text(file, encoding).lower().translate(_NO_PUNCTUATION).split()
    if len(words) < _FEWEST_WORDS:
        raise InputError(f"{file} has {len(words)} words, and an experiment needs {_FEWEST_WORDS}.")
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(word, len(numbers)) for word in words])


def read_population(file: InputFile, reading: Reading, exclude: tuple[str, ...]) -> Ints:
    """Read a CSV table of names and counts, and return the total count of each name.

    Names in `exclude` and totals of zero are left out. Raises InputError if the file is no such
    table, lacks an excluded name, or leaves no counts.
    """
    if reading.count_column is None:
        raise InputError(f"{file} must be a table of names and counts. Give --count-column.")
    reading = replace(reading, format=named_format(file, reading) or "csv")
    totals: Counter[str] = Counter()
    for source in inspect_input([file], reading).sources:
        if not isinstance(source.layout, DelimitedLayout):
            raise InputError(f"{file} must be a CSV table of names and counts.")
        for batch in Batches(source, Wanted()):
            for row in batch.to_pylist():
                totals[row["value"].strip()] += row["weight"]
    if missing := [each for each in exclude if each not in totals]:
        raise InputError(f"--exclude {missing[0]!r} is not in {file}.")
    counts = [count for each, count in totals.items() if count and each not in exclude]
    if not counts:
        raise InputError(f"There are no symbols in {file}.")
    return np.array(counts)
