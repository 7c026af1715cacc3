"""Reading the files that --vocabulary names."""

import re
from collections.abc import Mapping
from typing import Any

from spark_npmle._errors import InputError, warn
from spark_npmle._options import build
from spark_npmle.engines._protocol import Work
from spark_npmle.inputs.discovery._changes import grown_files
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import apparent_format, inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._codecs import opened
from spark_npmle.inputs.streams._files import ZIP, InputFile
from spark_npmle.inputs.streams._heads import Head
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import SizedFrame
from spark_npmle.steps._counts import vocabulary_of
from spark_npmle.steps._frames import row_count
from spark_npmle.storage._location import Location
from spark_npmle.text._options import Tokenizing, Vocabulary
from spark_npmle.workflows._input_counts import rows_of

# A symbol, and then its id, count or score: as in the files of Kaldi, fairseq and SentencePiece.
_WITH_NUMBER = re.compile(r"\s*\S+[ \t]+[-+]?[0-9][0-9.e-]*\s*")


def read_vocabulary(
    work: Work, locations: list[Location], options: Mapping[str, Any], tokenizing: Tokenizing
) -> SizedFrame | None:
    """Return the distinct symbols of the files that --vocabulary names, cached; or None."""
    if not locations:
        return None
    engine, encoding = work.engine, build(Reading, options).encoding
    try:
        files = list_files(locations)
        reading = _reading_of(files, build(Vocabulary, options).vocabulary_column, encoding)
        source = inspect_input(files, reading)
        with (
            work.progress.stage("vocabulary", f"Reading the vocabulary: {source}"),
            rows_of(engine, source, Wanted()) as rows,
        ):
            symbols = vocabulary_of(engine, rows.frames, tokenizing)
            size = row_count(engine, symbols)
        if grown_files(source.files):
            raise InputError("It is being written.")
        if not size:
            raise InputError("It lists no symbols.")
    except InputError as error:
        message = str(error).replace("--column", "--vocabulary-column")
        raise InputError(f"--vocabulary: {message}") from error
    return SizedFrame(symbols, size)


def _reading_of(files: list[InputFile], column: str | None, encoding: str | None) -> Reading:
    """Return how to read a vocabulary: as a table, a symbol a line, or fields of its lines."""
    kind = apparent_format(files)
    if kind != "text":
        return Reading(encoding=None if kind in ("parquet", "orc") else encoding, column=column)
    with opened(files[0]) as unpacked:
        head = Head(files[0], unpacked)
        lines = [] if ZIP.match(head.data) else head.lines(encoding)[1].strip().splitlines()
    if column is not None:
        delimiter = "\t" if lines and "\t" in lines[-1] else " "
        return Reading("csv", encoding, delimiter, not column.isdigit(), False, column=column)
    if len(lines) > 1 and all(map(_WITH_NUMBER.fullmatch, lines)):
        warn(
            f"Each line of {files[0]} is a word and a number, but is taken as one symbol. To take "
            "the words alone, give --vocabulary-column 1."
        )
    return Reading("text", encoding)
