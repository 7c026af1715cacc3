"""Arrow batches that Python makes, as a DuckDB relation that can be scanned again and again."""

import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from spark_npmle.engines.duckdb._session import Connection, Relation

MakeBatches = Callable[[], Iterator[pa.RecordBatch]]

# Only an exception's text passes through DuckDB, so the exception waits here under an id.
_SAVED_ERRORS: dict[str, BaseException] = {}
_ERROR_ID = re.compile(r"python-error-[0-9a-f]{32}")


def relation_of(connection: Connection, schema: pa.Schema, start: MakeBatches) -> Relation:
    """Return a lazy relation, each scan of which calls `start` for batches of this schema.

    The batches are drawn on DuckDB's threads, one at a time.
    """
    return connection.from_arrow(_RepeatableStream(schema, start))


@contextmanager
def python_errors() -> Iterator[None]:
    """If a query in the block fails in our Python code, raise that code's own exception."""
    try:
        yield
    except Exception as error:
        error_id = _ERROR_ID.search(str(error))
        if error_id is None or error_id[0] not in _SAVED_ERRORS:
            raise
        original = _SAVED_ERRORS.pop(error_id[0])
        raise original from original.__cause__


@contextmanager
def saving_errors() -> Iterator[None]:
    """Save any exception of the block, and raise a RuntimeError whose text identifies it.

    It goes around Python that DuckDB calls, so that `python_errors` can raise the original.
    """
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        error_id = f"python-error-{uuid.uuid4().hex}"
        _SAVED_ERRORS[error_id] = error
        raise RuntimeError(f"{error_id}: {error!r}") from None


@dataclass(frozen=True)
class _RepeatableStream:
    """An Arrow stream that calls `start` for fresh batches each time it is opened."""

    schema: pa.Schema
    start: MakeBatches

    def __arrow_c_schema__(self) -> object:
        """Export the schema through Arrow's C interface."""
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Export a fresh stream of the batches through Arrow's C interface."""
        reader = pa.RecordBatchReader.from_batches(self.schema, self._batches())
        return reader.__arrow_c_stream__(requested_schema)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the batches from the beginning, each cast to the stream's schema."""
        with saving_errors():
            for batch in self.start():
                # DuckDB would take the buffers for those of the promised types, unchecked.
                yield batch if batch.schema == self.schema else batch.cast(self.schema)
