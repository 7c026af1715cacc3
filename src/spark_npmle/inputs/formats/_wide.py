"""--wide: a table, such as one of sites by species, in which many columns hold counts."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.inputs.formats._format import Reader, Source, TableLayout
from spark_npmle.inputs.formats._row_search import search
from spark_npmle.inputs.streams._chunks import Piece, arrow_integers
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import warn_of_file
from spark_npmle.inputs.values._arrow_values import parse_count, weights
from spark_npmle.inputs.values._columns import folded
from spark_npmle.inputs.values._conversions import spelled
from spark_npmle.inputs.values._rows import fields_of

_ROWS_SEEN = 200
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
_MISSING = ("", "NA", "NaN", "nan", "N/A")

# Columns of numbers that describe a row, or add it up. mothur writes `label` and `numOtus`.
_NO_COUNTS = re.compile(
    r"(?:.*[ ._])?(?:id|total|sum)|total[ ._].*|unnamed: 0|index|label|group|numotus|year|month|day"
    r"|date|(?:site|plot|sample|quadrat|transect|station|rep(?:licate)?)[ ._]?(?:id|no|number)?"
)

# What a first column is called if the rows, and not the columns, are the symbols.
_OF_SYMBOLS = re.compile(
    r"#? ?(?:otu|asv|feature|taxon|taxa|taxonomy|species|gene|word)(?:[ ._]?(?:id|name))?"
)

_TOTAL = r"(?i)\A\s*(grand |sub)?(totals?|sums?)\W*\z"

# In place of the count of an empty cell.
_BLANK = -1


def count_columns(source: Source, reader: Reader) -> tuple[tuple[str, str], ...]:
    """Return the columns of counts, as `Source.wide` has them, from the first rows of a source.

    The reader must keep whole rows. There is a warning of other columns of numbers.
    """
    layout, file = source.layout, source.files[0]
    assert isinstance(layout, TableLayout)
    columns = fields_of(_first_rows(reader, file))
    names = dict(zip(columns, getattr(layout, "names", columns), strict=False))
    named = [
        *layout.chosen.role_paths,
        *([layout.chosen.symbol] if source.reading.column is not None else []),
    ]
    taken = {"", *(path[0] for path in named), *file.partitions}
    counts, others = [], []
    for place, (key, name) in enumerate(names.items()):
        texts = spelled(columns[key]).to_pylist()
        cells = [cell for text in texts if (cell := (text or "").strip()) not in _MISSING]
        numbers = [
            cell for cell in cells if parse_count(cell) is not None or _NUMBER.fullmatch(cell)
        ]
        if name in taken or 2 * len(numbers) < len(cells):
            continue
        is_row_number = (
            not place and len(cells) > 3 and cells == [str(n + 1) for n in range(len(cells))]
        )
        is_whole = sum(parse_count(cell) is None for cell in numbers) <= len(numbers) // 10
        if is_row_number or not is_whole or _NO_COUNTS.fullmatch(folded(name)):
            others.append((name, is_whole))
        else:
            counts.append((key, name))
    if total := _column_of_totals({each: columns[each[0]] for each in counts}):
        counts.remove(total)
        others.append((total[1], True))
    if len(counts) <= sum(not is_whole for _, is_whole in others) // 2:
        raise InputError(
            f"--wide needs columns of whole numbers, and {file} has few or none. Give counts, and "
            "not shares or percentages."
        )
    if others:
        listed = ", ".join(repr(name) for name, _ in others[:10])
        warn_of_file(
            "wide", f"In {file}, these columns of numbers are not taken for counts: {listed}."
        )
    first = next(iter(names.values()))
    if source.reading.column is None and (len(counts) == 1 or _OF_SYMBOLS.fullmatch(folded(first))):
        warn_of_file(
            "across",
            f"The symbols of {file} are taken to be its columns' names, such as {counts[0][1]!r}. "
            "If each row is a symbol, name their column with --column.",
        )
    return tuple(counts)


def _column_of_totals(columns: dict[tuple[str, str], pa.Array]) -> tuple[str, str] | None:
    """Return the column that is the sum of two or more others in each of several rows, if any."""
    cells = (spelled(column).to_pylist() for column in columns.values())
    counts = np.array([[parse_count(cell or "") or 0 for cell in column] for column in cells])
    if len(columns) < 3 or np.count_nonzero(counts.sum(axis=0)) < 3 or counts.any(axis=1).sum() < 3:
        return None
    is_total = (2 * counts == counts.sum(axis=0)).all(axis=1)
    return list(columns)[is_total.argmax()] if is_total.any() else None


def _first_rows(reader: Reader, file: InputFile) -> pa.StructArray:
    """Return a file's first whole rows, without any bad ones."""
    rows = pa.nulls(0, reader.schema.field("row").type)
    for task in reader.tasks(file):
        rows = search(task, lambda piece: piece, _ROWS_SEEN, False).piece.batch["row"]
        if len(rows):
            break
    return rows[:_ROWS_SEEN]


def with_counts(piece: Piece, source: Source, file: InputFile) -> Piece:
    """Replace a piece's whole rows by their counts, refusing a cell that is none.

    With --column, `weight` becomes their sum. Otherwise it becomes the list of them all.
    """
    batch, columns = piece.batch, fields_of(piece.batch["row"])
    counts = np.full((len(batch), len(source.wide)), _BLANK)
    for place, (key, name) in enumerate(source.wide):
        if (cells := columns.get(key)) is None:
            continue
        is_filled = cells.is_valid()
        if cells.type == pa.string():
            is_filled = pc.not_equal(pc.utf8_trim_whitespace(cells), "").fill_null(False)
        filled = weights(cells.filter(is_filled), (), file, f"It is in the column {name!r}.")
        counts[is_filled.to_numpy(False), place] = filled.to_numpy()
    if source.reading.column is None:
        _refuse_totals([columns[key] for key in columns.keys() - dict(source.wide).keys()], file)
        weight = pa.FixedSizeListArray.from_arrays(counts.ravel(), len(source.wide))
    else:  # A sum beyond the limit is refused later, and must not wrap around first.
        sums = np.maximum(counts, 0).sum(axis=1, dtype=float)
        weight = arrow_integers(np.minimum(sums, MAX_COUNT + 1).astype(np.int64))
    batch = batch.drop_columns("row")
    return piece._replace(batch=batch.set_column(1, "weight", weight))


def _refuse_totals(labels: list[pa.Array], file: InputFile) -> None:
    """Refuse a row that one of these columns calls a total: it would double every count."""
    for cells in labels:
        if cells.type == pa.string() and pc.match_substring_regex(cells, _TOTAL).true_count:
            raise InputError(f"{file} has a row of totals, which is no sample. Remove it.")


def one_row_a_cell(batch: pa.RecordBatch, source: Source) -> pa.RecordBatch:
    """Turn each list of `with_counts` into rows, whose `value` is the name of the count's column.

    Of a column's zeros only one is kept, which is enough to list its symbol.
    """
    counts = batch["weight"].flatten().to_numpy().reshape(len(batch), len(source.wide))
    is_zero = counts == 0
    rows, places = np.nonzero((counts > 0) | (is_zero & (is_zero.cumsum(axis=0) == 1)))
    symbols = pa.array([name for _, name in source.wide], pa.string()).take(places)
    cells = batch.take(rows).set_column(0, "value", symbols)
    return cells.set_column(1, "weight", arrow_integers(counts[rows, places]))
