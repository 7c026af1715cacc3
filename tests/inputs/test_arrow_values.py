"""Arrow columns as values and weights, against a naive reader and against Spark's own casts."""

import datetime
import struct
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.inputs.values._arrow_values import Decoder, texts, weights
from spark_npmle.inputs.values._conversions import common_row, converted, spelled

from support import COUNTS, NOT_COUNTS


@st.composite
def nested_columns(draw):
    """A type, values of it, and the fields that lead through its lists and structs to strings."""
    kind, values, path = pa.string(), st.none() | st.text(max_size=3), ()
    for is_list in draw(st.lists(st.booleans(), max_size=4)):
        if is_list:
            kind, values = pa.list_(kind), st.none() | st.lists(values, max_size=3)
        else:
            kind, path = pa.struct({"n": pa.int8(), "f": kind}), ("f", *path)
            values = st.none() | st.fixed_dictionaries({"n": st.just(1), "f": values})
    return kind, draw(st.lists(values, max_size=6)), path


def naive_texts(value, path):
    if isinstance(value, dict):
        return naive_texts(value[path[0]], path[1:])
    if not isinstance(value, list):
        return value
    found = [naive_texts(each, path) for each in value]
    return [leaf for each in found for leaf in (each if isinstance(each, list) else [each])]


@settings(max_examples=150)
@given(nested_columns(), st.integers(0, 2))
def test_a_field_at_any_depth_gives_its_strings_in_order(column, start):
    kind, values, path = column
    found = texts(pa.array(values, kind).slice(min(start, len(values))), path, Decoder("t"))
    assert found.to_pylist() == [naive_texts(value, path) for value in values[start:]]


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        (7.0, pa.float64(), "7.0"),
        (9999999.5, pa.float64(), "9999999.5"),
        (1e7, pa.float64(), "1.0E7"),
        (8.939817659706545e17, pa.float64(), "8.9398176597065446E17"),
        (-431478624.0, pa.float32(), "-4.31478624E8"),
        (0.001, pa.float64(), "0.001"),
        (-0.00025, pa.float64(), "-2.5E-4"),
        (-0.0, pa.float64(), "-0.0"),
        (5e-324, pa.float64(), "4.9E-324"),
        (float("-inf"), pa.float64(), "-Infinity"),
        (float("nan"), pa.float32(), "NaN"),
        (0.1, pa.float32(), "0.1"),
        (0.001, pa.float32(), "0.001"),
        (Decimal("0"), pa.decimal128(20, 8), "0.00000000"),
        (Decimal("5"), pa.decimal128(12, 2), "5.00"),
        (datetime.date(33, 1, 2), pa.date32(), "0033-01-02"),
        (2932897, pa.date32(), "+10000-01-01"),
        (True, pa.bool_(), "true"),
    ],
)
def test_values_are_spelled_as_java_spells_them(value, kind, text):
    assert spelled(pa.array([value, None], kind)).to_pylist() == [text, None]


def test_values_are_spelled_as_spark_itself_spells_them(tmp_path, spark):
    from spark_npmle.engines.spark.readers import _values

    rng, size = np.random.default_rng(0), 3000
    short = [float(f"{rng.integers(-99999, 99999)}e{rng.integers(-30, 10)}") for _ in range(size)]
    edges = [0.0, -0.0, 1e-3, 1e7, float("nan"), float("inf"), 5e-324, 1.7976931348623157e308]
    moments = rng.integers(-(10**10), 10**11, size) * 10**6 + rng.choice([0, 120000, 7], size)
    ids = np.floor(2.0 ** rng.uniform(22, 62.9, size)) * rng.choice([1, -1], size)
    flat = {
        "short": pa.array(edges + short[len(edges) :]),
        "long": pa.array(rng.standard_normal(size) * 10.0 ** rng.integers(-12, 12, size)),
        "single": pa.array(rng.standard_normal(size) * 100).cast(pa.float32()),
        "decimal": pa.array(
            [Decimal(int(n) ** 3).scaleb(-12) for n in rng.integers(-200, 200, size)],
            pa.decimal128(20, 12),
        ),
        "date": pa.array(rng.integers(-(10**6), 4 * 10**6, size), pa.int32()).cast(pa.date32()),
        "instant": pa.array(moments, pa.timestamp("us", "UTC")),
        "local": pa.array(moments, pa.timestamp("us")),
    }
    record = {"t": 'é"\n\x1f', "b": b"\xff", "l": [1.5, None], "m": [("k", True)], "no": None}
    kind = pa.struct(
        {
            "t": pa.string(),
            "b": pa.binary(),
            "l": pa.list_(pa.float64()),
            "m": pa.map_(pa.string(), pa.bool_()),
            "no": pa.int64(),
        }
    )
    table = pa.table(
        flat
        | {
            "id": pa.array(ids),
            "single id": pa.array(ids.astype("f4")),
            "nested": pa.array([record, None, {}] * (size // 3), kind),
            "all": pa.StructArray.from_arrays(list(flat.values()), list(flat)),
        }
    )
    pq.write_table(table, tmp_path / "t.parquet")
    settings = {"spark.sql.session.timeZone": "Asia/Tehran", "spark.sql.ansi.enabled": "false"}
    session = spark.newSession()
    for key, value in settings.items():
        session.conf.set(key, value)
    frame = session.read.option("datetimeRebaseMode", "CORRECTED").parquet(f"{tmp_path}/t.parquet")
    columns = (_values.spelled(frame[f.name], f.dataType) for f in frame.schema.fields)
    theirs = zip(*frame.select(*columns).collect(), strict=True)
    for name, expected in zip(table.column_names, theirs, strict=True):
        assert spelled(table[name].chunk(0)).to_pylist() == list(expected), name


@given(st.floats(allow_nan=False))
def test_a_floats_spelling_reads_back_as_the_same_float(value):
    [text] = spelled(pa.array([value])).to_pylist()
    assert struct.pack("d", float(text)) == struct.pack("d", value)


def test_counts_of_every_type_are_read_exactly():
    assert weights(pa.array(list(COUNTS)), (), "t").to_pylist() == list(COUNTS.values())
    for kind in (pa.uint64(), pa.float64(), pa.decimal128(30, 2)):
        assert weights(pa.array([0, 10**15], kind), (), "t").to_pylist() == [0, 10**15]


@pytest.mark.parametrize(
    "array",
    [
        *(pa.array(["1", text]) for text in NOT_COUNTS),
        *(pa.array([1, n]) for n in (None, -1, 10**15 + 1, 0.5, 1e300, float("nan"))),
        pa.array([1, 2**63], pa.uint64()),
        pa.array([Decimal(1), Decimal("1.5")]),
        pa.nulls(1),
    ],
)
def test_what_is_not_a_count_is_refused(array):
    with pytest.raises(InputError, match=r"In t, '.*' is not a count"):
        weights(array, (), "t")


def test_replaced_characters_are_counted_apart_from_those_that_the_text_holds():
    decoder = Decoder("t", "utf-8")
    raw = pa.array([b"a\xff", b"a\xff", "\ufffd".encode(), None])
    assert decoder(raw).to_pylist() == ["a\ufffd", "a\ufffd", "\ufffd", None]
    assert decoder.bad_characters == 2


def test_rows_of_different_types_keep_their_values_in_the_common_one():
    rows = [
        pa.array([{"id": "007", "n": 1, "u": {"a": 1}, "tags": [], "x": [1]}, None]).slice(0, 1),
        pa.array([{"ID": 1e7, "n": None, "u": {"b": "y"}, "tags": ["t"], "x": 2}]),
    ]
    common = common_row([each.type for each in rows])
    assert [converted(each, common)[0].as_py() for each in rows] == [
        {"id": "007", "n": 1, "u": {"a": 1, "b": None}, "tags": [], "x": "[1]"},
        {"id": "1.0E7", "n": None, "u": {"a": None, "b": "y"}, "tags": ["t"], "x": "2"},
    ]
