"""A column of times is read as the same seconds, whatever its type, format or engine."""

from datetime import UTC, datetime, timedelta, timezone

import pyarrow as pa
import pytest
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.inputs.values._columns import Role

from support import examples, write

TIME = [Role("at", "--time-column", column="t", is_time=True)]
EVE = int(datetime(2026, 12, 24, tzinfo=UTC).timestamp())
SPELLINGS = {
    "2026-12-24": EVE,
    " 20261224 ": EVE,
    "2026-12": EVE - 23 * 86_400,
    "2026": EVE - 357 * 86_400,
    "2026-12-24 01:02": EVE + 3720,
    "2026-12-24t01:02:03,9z": EVE + 3723,
    "2026-12-24 00:00:00 UTC": EVE,
    "2026-12-24T05:30:00+0530": EVE,
    "86400": 86_400,
    "-0.5": -1,
    **{f"{EVE}{zeros}": EVE for zeros in ("", ".5", "000", "000000", "000000000")},
}


def seconds(read, path):
    return [row["at"] for row in read(path, column="w", keep_rows=True, roles=TIME).rows]


def test_text_is_read_as_python_reads_it(tmp_path, read):
    zones = st.integers(-900, 900).map(lambda minutes: timezone(timedelta(minutes=minutes)))
    moments = examples(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1), timezones=zones), 100)
    drawn = {m.isoformat(): int(m.replace(microsecond=0).timestamp()) for m in moments}
    for name, expected in {"alike": drawn, "mixed": SPELLINGS | drawn}.items():
        path = write(tmp_path / f"{name}.tsv", "w\tt\n" + "\n".join(f"a\t{t}" for t in expected))
        assert seconds(read, path) == list(expected.values())


def test_each_type_of_parquet_and_a_partition_key_give_the_same_time(tmp_path, read):
    moment = pa.array([EVE], pa.timestamp("s"))
    kinds = [
        pa.timestamp("ms", "Asia/Tokyo"),
        pa.timestamp("us"),
        pa.timestamp("ns"),
        pa.date32(),
        pa.int64(),
    ]
    for number, kind in enumerate(kinds):
        assert seconds(
            read, write(tmp_path / f"{number}.parquet", {"w": ["a"], "t": moment.cast(kind)})
        ) == [EVE]
    write(tmp_path / "in" / "t=2026-12-24" / "a.jsonl", '{"w": "a"}')
    assert seconds(read, tmp_path / "in") == [EVE]


@pytest.mark.parametrize("text", ["", "2026-02-30", "24/12/2026", "1e999"])
def test_what_is_no_time_is_refused(tmp_path, read, text):
    with pytest.raises(InputError, match=r"a\.csv.* is not a time"):
        seconds(read, write(tmp_path / "a.csv", f"w,t\na,2026-12-24\nb,{text}\n"))
