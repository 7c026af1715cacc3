"""Arrow batches that Python makes, as a DuckDB relation that can be scanned again and again."""

import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from duckdb import DuckDBPyConnection, DuckDBPyRelation

Start = Callable[[], Iterator[pa.RecordBatch]]

# Only an exception's text passes through DuckDB, so the exception waits here under a ticket.
_WAITING: dict[str, BaseException] = {}
_TICKET = re.compile(r"python-error-[0-9a-f]{32}")


def relation_of(
    connection: DuckDBPyConnection, schema: pa.Schema, start: Start
) -> DuckDBPyRelation:
    """Return a lazy relation, each scan of which calls `start` for batches of this schema.

    The batches are drawn on DuckDB's threads, one at a time.
    """
    return connection.from_arrow(_Stream(schema, start))


@contextmanager
def python_errors() -> Iterator[None]:
    """Raise the exception that stopped a stream, in place of the query's failure."""
    try:
        yield
    except Exception as error:
        ticket = _TICKET.search(str(error))
        if ticket is None or ticket[0] not in _WAITING:
            raise
        original = _WAITING.pop(ticket[0])
        raise original from original.__cause__


@contextmanager
def ticketed() -> Iterator[None]:
    """Around Python that DuckDB calls: keep its exception for `python_errors` to raise."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        ticket = f"python-error-{uuid.uuid4().hex}"
        _WAITING[ticket] = error
        raise RuntimeError(f"{ticket}: {error!r}") from None


@dataclass(frozen=True)
class _Stream:
    schema: pa.Schema
    start: Start

    def __arrow_c_schema__(self) -> object:
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(self.schema, self._batches())
        return reader.__arrow_c_stream__(requested_schema)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        with ticketed():
            for batch in self.start():
                # DuckDB would take the buffers for those of the promised types, unchecked.
                yield batch if batch.schema == self.schema else batch.cast(self.schema)
