"""Generated files against the standard library's writers, and damaged ones on both engines."""

import csv
import io
import json
import random
from collections import Counter, defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.inputs.formats import _csv, _jsonl
from spark_npmle.inputs.streams import _chunks

from packing import SIGNED, UNSIGNED, zipped
from support import examples, write

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

TABLE = {"column": "w", "count_column": "n"}

SYMBOLS = st.text(st.sampled_from(list('ab"",;|\t\n\r \\#{}[1é\u2028\U0001f600')), max_size=6)
ROWS = st.lists(st.tuples(SYMBOLS, st.integers(0, 99)), min_size=1, max_size=12)


def as_csv(rows, delimiter, quoting, end, escape):
    text, dialect = io.StringIO(), {"delimiter": delimiter, "quoting": quoting}
    if escape == "backslash":
        dialect |= {"doublequote": False, "escapechar": "\\", "quoting": csv.QUOTE_NONNUMERIC}
    for row in [("n", "w", "x"), *((n, w, "z") for w, n in rows)]:
        csv.writer(text, **dialect, lineterminator="\r\n").writerow(row)
        text.seek(text.tell() - 2)
        text.truncate()
        text.write(end)
    return "csv", text.getvalue(), TABLE | {"escape": escape, "multiline": True}


def as_json(rows, joint, ascii):
    objects = [json.dumps({"n": n, "w": w, "x": [{}]}, ensure_ascii=ascii) for w, n in rows]
    return "json", f"[{','.join(objects)}]" if joint is None else joint.join(objects), TABLE


def forms(rows):
    one = st.sampled_from
    dialects = one(",;|\t"), one([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), one(["\n", "\r\n", "\r"])
    tables = st.builds(as_csv, st.just(rows), *dialects, one(["quote", "backslash"]))
    objects = st.builds(as_json, st.just(rows), one(["\n", "\r\n", "", None]), st.booleans())
    return st.tuples(st.just(rows), tables | objects)


def use_chunks(monkeypatch, size, by_arrow):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", size)
    for module in (_csv, _jsonl):
        monkeypatch.setattr(module, "FEW_BYTES", 0 if by_arrow else 10**9)


def rows_by_file(read_on, directory, **options):
    """Read a directory in one Spark run, and return each file's rows, in order, by its name."""
    found = defaultdict(list)
    for row in read_on("spark", directory, keep_rows=True, **options).rows:
        found[row["order"]["file"].rpartition("/")[2]].append(row)
    return found


def check_table(found, rows, text):
    assert [(row["value"], row["weight"]) for row in found] == rows, text
    assert [row["row"]["w"] for row in found] == [symbol for symbol, _ in rows], text


def test_generated_tables_are_read_back(tmp_path, read_on, monkeypatch):
    @settings(max_examples=120)
    @given(ROWS.flatmap(forms), st.sampled_from([7, 40, 10_000]), st.booleans())
    def check(case, size, by_arrow):
        rows, (suffix, text, options) = case
        use_chunks(monkeypatch, size, by_arrow)
        path = write(tmp_path / f"a.{suffix}", text)
        check_table(read_on("duckdb", path, keep_rows=True, **options).rows, rows, text)

    check()


@pytest.mark.usefixtures("spark")
def test_generated_tables_are_read_back_on_spark(tmp_path, read_on, monkeypatch):
    """The files that take the same options share a run."""
    runs = defaultdict(dict)
    for number, (rows, (suffix, text, options)) in enumerate(examples(ROWS.flatmap(forms), 60)):
        runs[tuple(options.items())][f"{number}.{suffix}"] = rows, text
    for run, (options, files) in enumerate(runs.items()):
        use_chunks(monkeypatch, [7, 40, 10_000][run], run % 2)
        for name, (_, text) in files.items():
            write(tmp_path / str(run) / name, text)
        found = rows_by_file(read_on, tmp_path / str(run), **dict(options))
        for name, (rows, text) in files.items():
            check_table(found[name], rows, f"{name} is {text!r}, read with {options}")


@st.composite
def text_files(draw):
    """A file's lines, and its bytes."""
    line = st.text(st.characters(codec="utf-8", exclude_characters="\0\r\n\ufeff"))
    lines, end = ["first", *draw(st.lists(line))], draw(st.sampled_from(["\n", "\r\n", "\r"]))
    data = "".join(x + end for x in lines).encode(draw(st.sampled_from(["utf-8", "utf-8-sig"])))
    return lines, draw(st.sampled_from([bytes, *SIGNED.values()]))(data)


def test_generated_text_is_read_line_for_line(tmp_path, read_on, monkeypatch):
    @settings(max_examples=50)
    @given(text_files(), st.integers(1, 50))
    def check(file, size):
        use_chunks(monkeypatch, size, True)
        lines, data = file
        found = read_on("duckdb", write(tmp_path / "a.txt", data), keep_rows=True).rows
        assert [row["value"] for row in found] == lines

    check()


@pytest.mark.usefixtures("spark")
def test_generated_text_is_read_line_for_line_on_spark(tmp_path, read_on, monkeypatch):
    """The JVM reads the plain files, and Python the packed ones, whose names do not say so."""
    use_chunks(monkeypatch, 7, True)
    files = {f"{number}.txt": file for number, file in enumerate(examples(text_files(), 300))}
    assert sum(b"first" in data[:8] for _, data in files.values()) >= 50
    for name, (_, data) in files.items():
        write(tmp_path / name, data)
    found = rows_by_file(read_on, tmp_path)
    for name, (lines, data) in files.items():
        assert [row["value"] for row in found[name]] == lines, f"{name} is {data!r}"


LINES = '{"w": "a\\"é", "n": 12, "t": [{"w": 1.5}]}\n{"w": "b", "n": 3, "t": []}\n' * 2
SEEDS = {
    "a.txt": ("one line\r\nand é another\n", {}),
    "b.txt": ("one line\r\nand é another\n".encode("utf-16"), {}),
    "counts.txt": ("  12 a b\n   3 é\n 1 c\n", {"format": "counts"}),
    "quoted.csv": ('w,n\n"a, ""b""",12\n# note\n"c\nd",3\né,1\nw,n\n"",2\n', TABLE),
    "spark.csv": ('w,n\n"a, \\"b\\"",12\n"c\\\\,",3\ne\\f,1\n', TABLE),
    "one.csv": ('w\na\n"b,c"\n\nw\n"d"\n', {"column": "w"}),
    "r.tsv": ('"w"\t"n"\n"1"\t"a"\t2\n"2"\t"b"\t1\n"3"\t"c"\t1\n', TABLE),
    "w3c.csv": ("#Date: x\n#Fields: w n\na 1\n#Fields: w n\nb 2\n", TABLE),
    "a.jsonl": (LINES, TABLE),
    "inside.jsonl": (LINES, {"column": "t.w"}),
    "array.json": ("[" + LINES.strip().replace("\n", ",\n") + "]", TABLE),
    "a.zip": (zipped({"1.csv": "w,n\na,1\n", "2.jsonl": LINES}), TABLE),
    **{f"a.jsonl{end}": (pack(LINES.encode()), TABLE) for end, pack in SIGNED.items()},
    **{f"a.txt{end}": (pack(LINES.encode()), {}) for end, pack in UNSIGNED.items()},
}


def damaged(name, seed):
    chance, content = random.Random(f"{name} {seed}"), SEEDS[name][0]
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(chance.randint(1, 2)):
        at = chance.randrange(len(data))
        new = bytes([chance.choice([*b'"",\t\n\r\\# {}[]:0-', chance.randrange(256)])])
        data[at : at + chance.choice([0, 0, 1, 1, 3, len(data)])] = chance.choice([new, new, b""])
        data = data or bytearray(b"x")
    return bytes(data)


def outcome(read_on, engine, path, options):
    """The rows or the refusal. Any other exception fails the test."""
    try:
        return read_on(engine, path, **options).counts
    except InputError as error:
        return str(error)


def test_a_damaged_file_gives_rows_or_a_refusal_by_either_route(tmp_path, read_on, monkeypatch):
    kinds = Counter()
    for name, seed in ((name, seed) for name in SEEDS for seed in range(8)):
        path, found = write(tmp_path / name, damaged(name, seed)), []
        for by_arrow in (False, True):
            use_chunks(monkeypatch, 10_000, by_arrow)
            found.append(outcome(read_on, "duckdb", path, SEEDS[name][1]))
        assert found[0] == found[1], path.read_bytes()
        kinds[type(found[0])] += 1
    assert min(kinds[dict], kinds[str]) > 30


@pytest.mark.usefixtures("spark")
def test_the_engines_agree_on_damaged_files(tmp_path, read_on):
    for name, seed in ((name, seed) for name in SEEDS for seed in range(3)):
        path, options = write(tmp_path / f"{seed}{name}", damaged(name, seed)), SEEDS[name][1]
        embedded = outcome(read_on, "duckdb", path, options)
        assert outcome(read_on, "spark", path, options) == embedded, path.read_bytes()
