"""`--table` on Delta's and Iceberg's own catalogs, where files still hold deleted rows."""

from collections import Counter

import pytest

from cluster.sample import LocalDirectory, counts_in, latest_model, rows_of

# With these, a delete leaves the data files alone and records which of their rows are gone.
PROPERTIES = {
    "delta": "'delta.enableDeletionVectors' = 'true', 'delta.columnMapping.mode' = 'name'",
    "iceberg": "'write.delete.mode' = 'merge-on-read', 'write.update.mode' = 'merge-on-read'",
}
RECORDS_OF_DELETES = {"delta": "deletion_vector_*.bin", "iceberg": "*-deletes.parquet"}

SCRIPT = """
from spark_npmle.cli import main

for statement in [
    "create table visits (id long, name string, day int) using {format} partitioned by (day) "
    "tblproperties ({properties})",
    "insert into visits select id, concat('p', id * id % 23), id % 3 from range(0, 300, 1, 1)",
    "delete from visits where id % 7 = 0 or name = 'p4'",
    "update visits set name = 'moved' where id < 10",
    "alter table visits rename column name to page",
]:
    spark.sql(statement)

table = ["--table", "visits", "--column", "page"]
result = [
    main(["estimate", *table, "--output", "model"]),
    main(["update", *table, "--where", "day = 1", "--corpus", "corpus", "--batch-id", "1"]),
    main(["score", *table, "--model", "model", "--output", "scores"]),
]
"""

# The page of each id that the statements leave.
PAGES = {
    n: "moved" if n < 10 else f"p{n * n % 23}" for n in range(300) if n % 7 and n * n % 23 != 4
}


@pytest.mark.parametrize("name", ["delta", "iceberg"])
def test_a_table_is_read_as_it_stands_after_deletes_an_update_and_a_rename(request, tmp_path, name):
    script = SCRIPT.format(format=name, properties=PROPERTIES[name])
    assert request.getfixturevalue(name).run(tmp_path, script) == [0, 0, 0]
    assert list((tmp_path / "spark-warehouse").rglob(RECORDS_OF_DELETES[name]))

    place = LocalDirectory(tmp_path)
    assert counts_in(place, "model") == Counter(PAGES.values())
    one_day = Counter(page for n, page in PAGES.items() if n % 3 == 1)
    assert counts_in(place, latest_model(place, "corpus")) == one_day
    assert sorted((row["id"], row["page"]) for row in rows_of(place, "scores")) == [*PAGES.items()]
