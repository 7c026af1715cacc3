"""Arrow data in DuckDB: streams that Python makes, and tables in memory."""

import duckdb
import pyarrow as pa
import pytest

from spark_npmle import InputError
from spark_npmle.engines.duckdb._arrow_streams import python_errors, relation_of
from spark_npmle.engines.duckdb.readers._files import rows_of
from spark_npmle.inputs.values._columns import Role
from spark_npmle.inputs.values._rows import Wanted

BATCH = pa.record_batch({"n": [1, 2]})


def test_a_stream_starts_anew_for_each_scan():
    numbers = relation_of(duckdb.connect(), BATCH.schema, lambda: iter([BATCH]))
    assert numbers.union(numbers).sum("n").fetchall() == [(6,)]
    assert numbers.fetchall() == [(1,), (2,)]


def test_an_error_in_the_middle_of_a_stream_comes_out_as_itself():
    error = InputError("Row 3 is bad.")

    def failing():
        yield BATCH
        raise error

    with pytest.raises(InputError) as caught, python_errors():
        relation_of(duckdb.connect(), BATCH.schema, failing).sum("n").fetchall()
    assert caught.value is error


def test_a_table_of_several_chunks_gives_its_rows_in_order():
    chunk = pa.table({"w": pa.array(["a", None]).dictionary_encode(), "n": ["1,000", "2"]})
    wanted = Wanted(keep_rows=True, roles=(Role("document", "--documents", numbers="row"),))
    rows = rows_of(duckdb.connect(), pa.concat_tables([chunk, chunk]), None, "n", wanted)
    assert rows.select('value, weight, document, "order"').fetchall() == [
        ("a", 1000, 0, 0),
        (None, 2, 1, 1),
        ("a", 1000, 2, 2),
        (None, 2, 3, 3),
    ]
