"""The options that say how input files are read."""

import codecs
from dataclasses import dataclass

from spark_npmle._errors import InputError
from spark_npmle._options import flag, option
from spark_npmle.inputs.formats._table import FORMATS

_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "space": " "}


@dataclass(frozen=True)
class Reading:
    """Reading"""

    format: str | None = option(None, str, "default: from each file's name", choices=FORMATS)
    encoding: str | None = option(
        None,
        str,
        "such as cp1252; also lets the run go on past bad bytes (default: UTF-8, or as a BOM says)",
        metavar="NAME",
    )
    delimiter: str | None = option(None, str, "csv, tsv: default: detected", metavar="CHAR")
    header: bool = option(True, bool, "csv, tsv: whether a row names the columns (default: yes)")
    quotes: bool = option(True, bool, 'csv, tsv: whether " quotes a field (default: yes)')
    escape: str | None = option(
        None,
        str,
        'csv, tsv: whether a quote inside quotes is "" or \\" (default: detected)',
        choices=("quote", "backslash"),
    )
    multiline: bool = option(
        False, bool, "csv, tsv: expect line breaks inside quotes in large files too"
    )
    column: str | None = option(
        None, str, "the symbols' column: a name, or with --no-header a position from 1", metavar="C"
    )
    count_column: str | None = option(
        None, str, "the counts' column, in input that is already aggregated", metavar="C"
    )

    wide: bool = option(
        False,
        bool,
        "a table with many columns of counts: their names are the symbols, or with --column they "
        "are summed",
    )
    ignore: tuple[str, ...] = option(
        (),
        str,
        "leave out the files of this name or path; repeatable",
        metavar="GLOB",
        repeated=True,
    )
    max_bad_rows: int = option(
        0, int, "skip up to this many rows that cannot be read", metavar="N", minimum=0
    )

    def __post_init__(self) -> None:
        """Check the delimiter and the encoding, and put them in their standard forms."""
        if self.count_column == "":  # How an update declines the one that it would inherit.
            object.__setattr__(self, "count_column", None)
        if self.wide and self.count_column is not None:
            raise InputError("--wide finds the columns of counts itself. Leave out --count-column.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError(
                    f"--delimiter must be one character, or tab or space, not {self.delimiter!r}."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(
                    f"--encoding {self.encoding} is unknown. Common ones are utf-8, utf-16, "
                    "cp1252, latin-1 and shift_jis."
                ) from None
            name = codecs.lookup(self.encoding).name
            object.__setattr__(self, "encoding", name.removesuffix("-sig"))

    def flags(self) -> dict[str, str]:
        """Return the options that differ from their defaults, each with the flag that sets it."""
        changed = {k: value for k, value in vars(self).items() if value != getattr(Reading, k)}
        return {k: flag(f"no_{k}" if value is False else k) for k, value in changed.items()}
