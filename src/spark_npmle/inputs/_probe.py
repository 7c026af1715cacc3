"""A file's format, and from a look at it, its layout."""

import re
import warnings

from spark_npmle._errors import InputError, InputWarning
from spark_npmle._options import flag
from spark_npmle.inputs._delimited import probe_delimited
from spark_npmle.inputs._heads import opened, read_head
from spark_npmle.inputs._jsonl import probe_jsonl
from spark_npmle.inputs._layouts import Layout, TextLayout
from spark_npmle.inputs._listing import InputFile
from spark_npmle.inputs._parquet import probe_parquet
from spark_npmle.inputs._reading import Reading

_FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".tsv", ".tab"), "tsv"),
    ".csv": "csv",
}

# Hadoop would try to unpack these, and we could not check what came out.
_OTHER_COMPRESSION = (".deflate", ".lz4", ".snappy", ".zst", ".zstd", ".gzip", ".xz")

_DELIMITED_ONLY = ("delimiter", "header", "quotes", "multiline")
_TABLES_ONLY = ("column", "count_column")


def named_format(file: InputFile, reading: Reading) -> str | None:
    """The format that the flag or the file's name gives."""
    return reading.format or _FORMAT_OF_SUFFIX.get(file.suffix)


def format_of(file: InputFile, reading: Reading) -> str:
    if named := named_format(file, reading):
        return named
    with opened(file) as stream:
        return "parquet" if stream.read(5) == b"PAR1\x15" else "text"


def kind_of(files: list[InputFile]) -> str:
    """The format that files seem to have without any flag. Empty markers have no say."""
    return format_of(max(files, key=lambda file: file.size), Reading())


def check_entry(file: InputFile, reading: Reading) -> None:
    """What the listing alone can show, and so is checked for every file."""
    is_parquet = named_format(file, reading) == "parquet"
    if not file.size and (is_parquet or file.compression):
        raise InputError(f"{file} has no bytes at all, so it is half-written.")
    if not is_parquet and file.suffix in _OTHER_COMPRESSION:
        raise InputError(f"{file} is compressed in a way that is not read. Use .gz or .bz2.")


def check_flags(reading: Reading, formats: set[str], example: InputFile) -> None:
    """Refuse a flag that would otherwise be ignored."""
    unused = _TABLES_ONLY if "text" in formats else ()
    unused += () if formats & {"csv", "tsv"} else _DELIMITED_ONLY  # type: ignore[assignment]
    for name in unused:
        value = getattr(reading, name)
        if value != getattr(Reading(), name):
            raise InputError(
                f"{flag('no_' + name if value is False else name)} does not apply to {example}, "
                f"which is read as {format_of(example, reading)}. If that is wrong, give --format."
            )
    if "text" in formats and len(formats) > 1:
        raise InputError(
            f"The input mixes tables with plain text, such as {example}. Name one kind, or give "
            "--format."
        )


def probe(file: InputFile, reading: Reading) -> Layout | None:
    """None if the file holds no rows."""
    kind = format_of(file, reading)
    if kind == "parquet":
        return probe_parquet(file, reading)
    if kind == "jsonl":
        return probe_jsonl(file, reading)
    if kind != "text":
        return probe_delimited(file, reading, usual="\t" if kind == "tsv" else ",")
    head = read_head(file, reading.encoding)
    lines = head.text.splitlines()[1:50]
    tabular = re.compile(r'.*[,;\t|] *\d+|\{".*\}')
    if not reading.format and len(lines) >= 5 and all(map(tabular.fullmatch, lines)):
        warnings.warn(
            "The input looks like a table, but is read as text. Give --format csv or --format "
            "jsonl if it is one, or --format text to silence this.",
            InputWarning,
            stacklevel=2,
        )
    return TextLayout(head.encoding)
