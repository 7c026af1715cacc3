"""What a step asks of a reader, and the rows that it gets: the same on both engines."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.inputs.values._columns import Role

EngineFrame = TypeVar("EngineFrame")

_EXAMPLES = 3
_CAN_SKIP = "To skip a few such rows, give --max-bad-rows."


@dataclass(frozen=True)
class Wanted:
    """Which columns the rows need, besides `value` and `weight`."""

    # Add `row`, a struct of all the input's columns, and `order`, which sorts by file and position.
    keep_rows: bool = False
    # Add a column for each of these, under the role's name.
    roles: tuple[Role, ...] = ()
    # Parquet's and ORC's strings may go unchecked, since the caller checks the distinct ones.
    checks_text: bool = False
    # How many threads may read, if not one for each core.
    threads: int | None = None
    # Equal values may come as one row with their weights summed.
    merges_rows: bool = False
    # So may the words of values, if the caller will split each at its spaces anyway. This is then
    # a table for `bytes.translate` that changes none of their tokens.
    merges_words: bytes | None = None
    # Refuses the values that a later step would. It runs only while bad rows are being looked for.
    check: Callable[[pa.Array], object] | None = None

    def numbering(self, *units: str) -> list[Role]:
        """Return the roles whose values number one of these: `file`, `row`, `block` or `line`."""
        return [role for role in self.roles if role.numbers in units]


@dataclass(frozen=True)
class Faults:
    """What a reader let pass: characters that --encoding replaced, and rows that it skipped."""

    bad_characters: int = 0
    bad_rows: int = 0
    # For the first few bad rows: the file's number, the row's own, and what is wrong with it.
    examples: tuple[tuple[int, int, str], ...] = ()

    def __add__(self, other: "Faults") -> "Faults":
        """Return the faults of two parts of the input together."""
        first = tuple(sorted(self.examples + other.examples)[:_EXAMPLES])
        return Faults(
            self.bad_characters + other.bad_characters, self.bad_rows + other.bad_rows, first
        )

    def check(self, limit: int) -> None:
        """Refuse more bad rows than --max-bad-rows allows."""
        if self.bad_rows > limit:
            excess = f"More rows are bad than --max-bad-rows {limit} allows."
            raise BadRowError(f"{self.examples[0][2]} {excess if limit else _CAN_SKIP}")


class BadRowError(InputError):
    """A refusal of a row that already says where the row is."""


@dataclass(frozen=True)
class Rows(Generic[EngineFrame]):
    """An input as lazy frames, each of which may be scanned any number of times.

    A frame's `value` is a string or a flat list of strings, and may be null. Its `weight` is a
    whole number, of a type whose sums cannot wrap around. With `keep_rows`, all the frames' `row`
    have one type, and so do their `order`.
    """

    frames: list[EngineFrame]
    # What was replaced or skipped. It is known once the frames have been scanned.
    faults: Callable[[], Faults] = Faults
    # How much of the input the running scan has got through, if the engine cannot tell by itself.
    share_read: Callable[[], float | None] = lambda: None
    # With `keep_rows`: the names of the input's own columns.
    columns: Sequence[str] = ()
    # Reads the rows as Arrow batches in the input's order, if this process is able to. Then only
    # these have `row`, which spares the engine all of the input's own columns.
    in_order: Callable[[], Iterator[pa.RecordBatch]] | None = None
    # Whether the frames hold partial counts, in place of the rows themselves.
    is_counted: bool = False


def fields_of(rows: pa.StructArray) -> dict[str, pa.Array]:
    """Return the columns of an array of structs, by name."""
    return dict(zip(rows.type.names, rows.flatten(), strict=True))


def row_column(schema: pa.Schema, own: list[pa.Array], keys: Mapping[str, pa.Array]) -> pa.Array:
    """Return the schema's struct `row`, made of a file's `own` columns and partition `keys`."""
    row = schema.field("row").type
    added = [keys[name] for name in row.names[len(own) :]]
    return pa.StructArray.from_arrays([*own, *added], fields=list(row))
