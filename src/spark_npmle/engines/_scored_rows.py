"""Writing the input's own rows beside their scores, where both pass through this process."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
import pyarrow as pa

from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import ROWS_A_GROUP, write_parquet

# A row group is written when it has this many bytes, however few rows that is.
_GROUP_BYTES = 32 * MIB


def paired(
    rows: Iterable[pa.RecordBatch], scores: pa.RecordBatchReader
) -> Iterator[tuple[pa.Array, pa.Table]]:
    """Yield the `row`s of each batch that have scores, with those. Both are sorted by `order`."""
    held, coming = scores.schema.empty_table(), iter(scores)
    for batch in rows:
        order = batch["order"].to_numpy()
        while not len(held) or held["order"][-1].as_py() < order[-1]:
            if (more := next(coming, None)) is None:
                break
            held = pa.concat_tables([held, pa.table(more)])
        end = bisect_right(held["order"], order[-1], key=lambda each: each.as_py())
        own, held = held.slice(0, end), held.slice(end)
        places = np.searchsorted(order, own["order"].to_numpy())
        yield batch["row"] if end == len(batch) else batch["row"].take(places), own


def write_pairs(
    pairs: Iterable[tuple[pa.Array, pa.Table]], added: Mapping[str, str], location: Location
) -> None:
    """Write whole rows, and then the `added` columns of their scores renamed, as a directory."""

    def row_groups() -> Iterator[pa.Table]:
        """Yield the rows in tables of a good size for a row group."""
        held, rows, size = [], 0, 0
        for own, scores in pairs:
            columns = [*own.flatten(), *(scores[name] for name in added.values())]
            held.append(pa.table(columns, [*own.type.names, *added]))
            rows, size = rows + len(own), size + own.nbytes
            if rows >= ROWS_A_GROUP or size >= _GROUP_BYTES:
                yield pa.concat_tables(held)
                held, rows, size = [], 0, 0
        if held:
            yield pa.concat_tables(held)

    groups = row_groups()
    if (first := next(groups, None)) is not None:
        write_parquet(location / "part-00000.parquet", first.schema, chain([first], groups))
