"""Tables that Spark wrote with Delta's and Iceberg's jars, where files still hold deleted rows.

They are read by `--table` on those catalogs, and then as directories, with no jar.
"""

import json
from collections import Counter

import pytest

from spark_npmle import jobs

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
codes = [
    main(["estimate", *table, "--output", "model"]),
    main(["update", *table, "--where", "day = 1", "--corpus", "corpus", "--batch-id", "1"]),
    main(["score", *table, "--model", "model", "--output", "scores"]),
]

for statement in {more!r}:
    spark.sql(statement)
rows = {{name: spark.table(name).toJSON().collect() for name in ("visits", "changed")}}
result = {{"codes": codes, "rows": rows}}
"""

# A second table, for what the first lacks. Its old values of `note` must not come back.
OTHER_PROPERTIES = {
    "delta": "'delta.enableDeletionVectors' = 'true', 'delta.columnMapping.mode' = 'id', "
    "'delta.enableTypeWidening' = 'true', 'delta.checkpointPolicy' = 'v2', "
    "'delta.checkpointInterval' = '4'",
    "iceberg": "'format-version' = '3', 'write.delete.mode' = 'merge-on-read'",
}
CHANGES = [
    "create table changed (id int, page string, note string, who struct<name: string, age: int>, "
    "day string) using {format} partitioned by (day) tblproperties ({properties})",
    "insert into changed select id, concat('p', id % 7), 'old', struct(concat('u', id % 5), id), "
    "if(id % 2 = 0, 'a b/é%20', null) from range(0, 60, 1, 1)",
    "delete from changed where id % 4 = 1 or id = 2",
    "alter table changed drop column note",
    "alter table changed add column note string",
    "alter table changed rename column who.name to login",
    "alter table changed alter column id type bigint",
    "insert into changed values (5000000000, 'p1', struct('u9', 9), 'z', 'new')",
    "delete from changed where id = 3",
]

# The page of each id that the statements leave.
PAGES = {
    n: "moved" if n < 10 else f"p{n * n % 23}" for n in range(300) if n % 7 and n * n % 23 != 4
}


@pytest.fixture(scope="module", params=["delta", "iceberg"])
def written(request, tmp_path_factory):
    """The format, the directory where its Spark ran, and what that Spark reported."""
    name, directory = request.param, tmp_path_factory.mktemp(request.param)
    more = [each.format(format=name, properties=OTHER_PROPERTIES[name]) for each in CHANGES]
    script = SCRIPT.format(format=name, properties=PROPERTIES[name], more=more)
    return name, directory, request.getfixturevalue(name).run(directory, script)


def test_a_table_is_read_as_it_stands_after_deletes_an_update_and_a_rename(written):
    name, tmp_path, result = written
    assert result["codes"] == [0, 0, 0]
    assert list((tmp_path / "spark-warehouse").rglob(RECORDS_OF_DELETES[name]))

    place = LocalDirectory(tmp_path)
    assert counts_in(place, "model") == Counter(PAGES.values())
    one_day = Counter(page for n, page in PAGES.items() if n % 3 == 1)
    assert counts_in(place, latest_model(place, "corpus")) == one_day
    assert sorted((row["id"], row["page"]) for row in rows_of(place, "scores")) == [*PAGES.items()]


@pytest.mark.parametrize("table", ["visits", "changed"])
def test_its_directory_gives_the_rows_that_spark_gave(written, table, engine, tmp_path):
    name, directory, result = written
    [root] = (directory / "spark-warehouse").rglob(table)
    if table == "changed":
        assert list(root.rglob({"delta": "_sidecars/*", "iceberg": "*.puffin"}[name]))
    expected = sorted(map(json.loads, result["rows"][table]), key=lambda row: row["id"])
    jobs.estimate(root, output=tmp_path / "model", column="page")
    jobs.score(root, model=tmp_path / "model", output=tmp_path / "scores")

    place = LocalDirectory(tmp_path)
    assert counts_in(place, "model") == Counter(row["page"] for row in expected)
    columns = {key for row in expected for key in row}
    scored = sorted(rows_of(place, "scores"), key=lambda row: row["id"])
    # Spark's JSON leaves nulls out.
    assert [{k: row[k] for k in columns if row[k] is not None} for row in scored] == expected


def test_a_copy_of_its_directory_on_s3_gives_the_same_counts(written, bucket, tmp_path):
    [root] = (written[1] / "spark-warehouse").rglob("visits")
    local = LocalDirectory(root)
    for name in local.files():
        bucket.write(f"a table/{name}", local.read(name))
    jobs.estimate(f"{bucket.uri('s3')}/a table", tmp_path / "model", column="page", engine="duckdb")
    assert counts_in(LocalDirectory(tmp_path), "model") == Counter(PAGES.values())
