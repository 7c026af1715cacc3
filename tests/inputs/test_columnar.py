"""Generated tables against a naive reader, and damaged files against a stack trace."""

import io
import random
import warnings
from collections import Counter, defaultdict
from functools import partial

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._profile import read_profile
from spark_npmle.storage._table import locate

from support import TEXTS, examples, write

# Each type's values, and their spelling.
LEAVES = [
    (pa.string(), TEXTS, str),
    (pa.binary(), TEXTS.map(str.encode), bytes.decode),
    (pa.int16(), st.integers(-(2**15), 2**15 - 1), str),
    (pa.int64(), st.integers(-(2**63), 2**63 - 1), str),
    (pa.bool_(), st.booleans(), lambda value: str(value).lower()),
    (pa.float64(), st.integers(-999, 999).map(lambda n: n / 8), repr),
    (pa.decimal128(9, 2), st.decimals(0, 1000, places=2), lambda value: f"{abs(value):.2f}"),
    (pa.date32(), st.dates().filter(lambda date: date.year > 1600), str),
]
COUNT_TYPES = [pa.int8(), pa.int64(), pa.float32(), pa.string()]


@st.composite
def tables(draw):
    """A file's suffix and table, and the weighted values that it holds."""
    kind, values, spell = draw(st.sampled_from(LEAVES))
    values = st.none() | values
    for _ in range(draw(st.integers(0, 2))):
        kind, values = pa.list_(kind), st.none() | st.lists(values, max_size=3)
    rows = draw(st.lists(st.tuples(values, st.integers(0, 99)), min_size=1, max_size=8))
    expected, pending = Counter(), list(rows)
    for value, count in pending:
        if isinstance(value, list):
            pending += [(each, count) for each in value]
        elif value is not None:
            expected[spell(value)] += count
    column, counts = zip(*rows, strict=True)
    counts = pa.array(counts).cast(draw(st.sampled_from(COUNT_TYPES)))
    table = pa.table({"n": counts, "w": pa.array(column, kind)})
    return draw(st.sampled_from(["parquet", "orc"])), table, expected


def packed(form, table, **options):
    sink = io.BytesIO()
    (pyarrow.orc if form == "orc" else pq).write_table(table, sink, **options)
    return sink.getvalue()


def weights(read, path):
    """Each value's summed weight, exactly as the engine reads it."""
    found = Counter()
    for row in read(path, column="w", count_column="n").rows:
        for value in row["value"] if isinstance(row["value"], list) else [row["value"]]:
            found[value] += int(row["weight"]) * (value is not None)
    return +found


def test_generated_tables_give_what_a_naive_reader_gives(read_on, tmp_path_factory):
    @settings(max_examples=50, phases=[Phase.generate])
    @given(st.lists(tables(), min_size=1, max_size=4))
    def check(files):
        directory = tmp_path_factory.mktemp("tables")
        for number, (form, table, _) in enumerate(files):
            write(directory / f"{number}.{form}", packed(form, table))
        found = weights(partial(read_on, "duckdb"), directory)
        assert found == sum((expected for *_, expected in files), Counter())

    check()


@pytest.mark.usefixtures("spark")
def test_generated_tables_give_what_a_naive_reader_gives_on_spark(read_on, tmp_path):
    """All the files share a run. If its sum is wrong, each is read alone, to name the one."""
    read, files = partial(read_on, "spark"), {}
    for number, (form, table, expected) in enumerate(examples(tables(), 60)):
        files[write(tmp_path / f"{number}.{form}", packed(form, table))] = table, expected
    found = weights(read, tmp_path)
    total = sum((expected for _, expected in files.values()), Counter())
    if found != total:
        for path, (table, expected) in files.items():
            assert weights(read, path) == expected, f"{path.name} is {table}"
    assert found == total


@pytest.mark.parametrize(
    ("options", "documents"),
    [
        ({"documents": "file"}, ["ab", "cd", "e"]),
        ({"documents": "row"}, ["a", "b", "c", "d", "e"]),
        ({"document_column": "u.id"}, ["ac", "b", "de"]),
        ({"document_column": "day"}, ["abcd", "e"]),
    ],
)
def test_documents_are_files_rows_or_values(read, tmp_path, options, documents):
    for name, words, users in [
        ("day=1/1.parquet", "ab", [1, 2]),
        ("day=1/2.orc", "cd", ["1", "4"]),
        ("day=2/3.parquet", "e", [4]),
    ]:
        table = pa.table({"w": list(words), "u": [{"id": user} for user in users]})
        write(tmp_path / name, packed(name.split(".")[1], table))
    found = defaultdict(list)
    for row in read(tmp_path, column="w", **options).rows:
        found[row["document"]].append(row["value"])
    assert sorted("".join(sorted(words)) for words in found.values()) == documents


def damaged(data, rng, cuts=0.2):
    if rng.random() < cuts:
        return data[: rng.randrange(len(data))]
    changed = bytearray(data)
    for _ in range(rng.choice([1, 1, 3])):
        changed[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(changed)


@pytest.mark.parametrize("form", ["parquet", "orc"])
def test_a_damaged_file_gives_counts_or_a_refusal_that_names_it(read, engine, tmp_path, form):
    rng, words = random.Random(0), [f"w{number % 7}" for number in range(60)]
    columns = [words, [[word, None] for word in words]]
    files = [packed(form, pa.table({"w": each, "n": range(60)})) for each in columns]
    # Arrow's ORC library can crash on a changed byte, which ORC has no checksum to show.
    cuts, refusals = 1 if (form, engine) == ("orc", "duckdb") else 0.2, []
    for number in range(8 if engine == "spark" else 150):
        try:
            weights(
                read, write(tmp_path / f"{number}.{form}", damaged(rng.choice(files), rng, cuts))
            )
        except InputError as error:
            refusals.append((f"{number}.{form}", str(error)))
    assert refusals
    assert [said for name, said in refusals if name not in said] == []


def test_duckdb_checks_counts_whatever_the_footers_statistics_say(read_on, tmp_path):
    table = pa.table({"w": ["a", "b", "c"], "n": [1, 0x1234, 0x5678]})
    data = packed("parquet", table, compression="none", use_dictionary=False)
    changed = data.replace((0x1234).to_bytes(8, "little"), b"\xff" * 8)
    with pytest.raises(InputError, match="'-1' is not a count"):
        read_on("duckdb", write(tmp_path / "t.parquet", changed), column="w", count_column="n")


def test_a_damaged_profile_gives_a_profile_or_a_refusal(tmp_path):
    files = [
        b"count,symbols\n1,1200\n2,40\n7,1\n",
        b"F1\t1287\nF0\t1241\n1\t1200\n2\t40\n7\t1\n",
        b"abundance,count,cumulative,cumulative_fraction\n1,1200,1200,0.967\n2,41,1241,1.0\n",
        b"Input: 41 unique 21-mers\n Freq:  Count  Cum. %\n >= 2:  1  2.4%\n  1:  40  100.0%\n",
    ]
    rng, outcomes = random.Random(0), Counter()
    for _ in range(400):
        path = write(tmp_path / "p.hist", damaged(rng.choice(files), rng))
        try:
            with warnings.catch_warnings(action="ignore"):
                read_profile(list_files([locate(path)])[0], Reading())
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
    assert outcomes.keys() == {"read", "refused"}
