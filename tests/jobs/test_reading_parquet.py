"""Parquet as its many writers leave it."""

from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError

from support import column_of, counts, estimate, write

pytestmark = pytest.mark.usefixtures("spark")


def test_parquet_columns_of_every_kind_are_read_together(tmp_path):
    kinds = {
        "int32": pa.array([7, 8], pa.int32()),
        "int64": pa.array([7, 2**40]),
        "uint64": pa.array([7, 2**63], pa.uint64()),
        "binary": pa.array(["é".encode(), None]),
        "dictionary": pa.array(["é", "7"]).dictionary_encode(),
        "large": pa.array(["x", ""], pa.large_string()),
        "array": pa.array([["x", "x y", None], []]),
        "nested": pa.array([[["x"], None], [["z"]]]),
    }
    for name, values in kinds.items():
        stamps = pa.array([1, 2], pa.timestamp("ns"))
        write(tmp_path / "in" / f"{name}.parquet", {"w": values, "when": stamps})
    result = estimate(tmp_path, tmp_path / "in", column="w")
    expected = {"7": 4, "8": 1, str(2**40): 1, str(2**63): 1, "é": 2, "x": 3, "x y": 1, "z": 1}
    assert column_of(result, "count") == expected
    assert result["skipped"]["empty"] == 5


def test_a_partition_column_is_a_column_and_stays_text(tmp_path):
    for value in ["007", "a%2Fb c+d"]:
        write(tmp_path / "in" / f"site={value}" / "part.parquet", {"n": [2.0, 3.0]})
    found = counts(tmp_path, tmp_path / "in" / "site=*", column="site", count_column="n")
    assert found == {"007": 5, "a/b c+d": 5}


def test_damage_inside_a_parquet_file_is_refused_whatever_the_session_says(tmp_path, spark):
    path = write(tmp_path / "bad.parquet", {"w": [f"word{i}" for i in range(5000)]})
    write(path, path.read_bytes()[:4] + b"\xff" * 200 + path.read_bytes()[204:])
    spark.conf.set("spark.sql.files.ignoreCorruptFiles", "true")
    try:
        with pytest.raises(InputError, match=r"bad\.parquet.*corrupt"):
            estimate(tmp_path, path)
    finally:
        spark.conf.unset("spark.sql.files.ignoreCorruptFiles")


def leaves(value, path):
    if isinstance(value, list):
        return [leaf for each in value for leaf in leaves(each, path)]
    if value is None or not path:
        return [value]
    return leaves(value[path[0]], path[1:])


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("alltypes_plain", "string_col"),
        ("alltypes_tiny_pages", "tinyint_col"),
        ("binary", "foo"),
        ("datapage_v2.snappy", "e"),
        ("delta_encoding_optional_column", "c_first_name"),
        ("delta_encoding_required_column", "c_first_name:"),
        ("delta_length_byte_array", "FRUIT"),
        ("hadoop_lz4_compressed", "c1"),
        ("list_columns", "utf8_list"),
        ("nullable.impala", "nested_struct.C.d.F"),
    ],
)
def test_parquet_from_other_writers_gives_the_counts_that_pyarrow_gives(
    tmp_path, data, name, column
):
    path = data / "parquet" / f"{name}.parquet"
    values = leaves(pq.read_table(path).to_pylist(), column.split("."))
    texts = [
        (v.decode() if isinstance(v, bytes) else str(v)).strip() for v in values if v is not None
    ]
    assert counts(tmp_path, path, column=column) == Counter(filter(None, texts))


def test_a_nested_field_is_read_beside_one_that_spark_has_no_type_for(tmp_path):
    user = pa.StructArray.from_arrays([["x"], pa.array([1], pa.time64("ns"))], ["name", "at"])
    assert counts(tmp_path, write(tmp_path / "a.parquet", {"u": user}), column="u.name") == {"x": 1}
