"""The tokenizers that respell a whole value, subword tokenizers, and --no-normalize."""
# ruff: noqa: E501

import io
import json
import random
import uuid
from collections import Counter

import pyarrow.parquet as pq
import pytest
import sentencepiece
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import InputError, jobs
from spark_npmle.text._options import Tokenizing

from support import ROOT, TEXTS, column_of, counts, estimate, examples, write

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

SPELLINGS = {
    "garcia": ["García", "GARCIA", "Garci\u0301a"],
    "obrien": ["O’Brien", "O'BRIEN", "O\u02bcBrien"],
    "delacruz": ["De La Cruz", "de-la-Cruz"],
    "nguyen": ["Nguyễn"],
    "walesa": ["Wałęsa"],
    "moller": ["Møller"],
    "weiss": ["Weiß"],
    "dang": ["Đặng"],
    "yilmaz": ["Yılmaz", "YİLMAZ"],
    "йован": ["Йован"],
    "शर्मा": ["शर्मा"],
}

USERS = ["root", "admin", "oracle", "pi", "deploy", "test1", "www-data", "user"]
HOSTS = ["ns.example.com", "dynamic-ip-18612.cable.net.co", "mail.corp.example.org"]
AGENTS = ["curl/8.5.0", "Mozilla/5.0 (X11; Linux x86_64) Firefox/128.0", "Googlebot/2.1"]

EVENTS = {
    "sshd": [
        "{syslog} web sshd[{n}]: Failed password for {user} from {ip} port {n} ssh2",
        "{syslog} web sshd[{n}]: Failed password for invalid user {user} from {ip} port {n} ssh2",
        "{syslog} web sshd[{n}]: Accepted publickey for {user} from {ip} port {n} ssh2: RSA SHA256:{key}",
        "{syslog} web sshd[{n}]: pam_unix(sshd:auth): authentication failure; rhost={host}  user={user}",
        "{syslog} web sshd[{n}]: reverse mapping checking getaddrinfo for {host} [{ip}] failed",
        "{syslog} web CRON[{n}]: ({user}) CMD (run-parts /etc/cron.hourly)",
        "{syslog} web sudo:  {user} : TTY=pts/{d} ; PWD=/home/{user} ; USER={user} ; COMMAND=/bin/ls",
        "{syslog} web sudo: pam_unix(sudo:session): session opened for user root by {user}(uid={d})",
        "{syslog} web sshd[{n}]: Invalid user {user} from {ip} port {n}",
    ],
    "nginx": [
        '{ip} - - [{clf}] "GET /items/{n}?ref={user}&s={hex} HTTP/1.1" 200 {n} "https://{host}/" "{agent}"',
        '{ip} - {user} [{clf}] "POST /login HTTP/2.0" 302 0 "-" "{agent}"',
        '{iso} [error] {n}#{n}: *{n} upstream timed out (110: Connection timed out), client: {ip}, referrer: "https://{host}/{user}"',
    ],
    "hdfs": [
        "0811{d} {n} {n} INFO dfs.DataNode$PacketResponder: PacketResponder {d} for block blk_{signed} terminating",
        "0811{d} {n} {n} INFO dfs.DataNode$DataXceiver: Receiving block blk_{signed} src: /{ip}:{n} dest: /{ip}:50010",
        "0811{d} {n} {n} INFO dfs.FSDataset: Deleting block blk_{signed} file /mnt/data/subdir{d}/blk_{signed}",
        "0811{d} 20{d}07 {n} INFO dfs.FSNamesystem: BLOCK* ask {ip}:50010 to delete {blocks}",
    ],
    "java": [
        "{iso} INFO [pool-{d}-thread-{d}] com.shop.OrderService - Order {uuid} stored in {n} ms",
        "{iso} \x1b[33mWARN\x1b[0m [main] com.shop.Pool - Leak of Connection@{hex} after {d}.{d}s ({n} MB)",
        "{iso} INFO [main] com.shop.Login - Signed in username={user} token={key}",
        "\tat com.shop.OrderService.store(OrderService.java:{n})",
    ],
}


class Parts(dict):
    """Draws a new value for each part that a line's pattern names."""

    random = random.Random(0)

    def __missing__(self, name):
        pick, number = self.random.choice, self.random.randrange
        day, month, clock = (
            number(1, 29),
            pick(["Jan", "May", "Dec"]),
            f"{number(24):02}:{number(60):02}:07",
        )
        ipv6 = ":".join(f"{number(1 << 16):x}" for _ in range(8))
        return {
            "syslog": f"{month} {day:2} {clock}",
            "clf": f"{day:02}/{month}/2026:{clock} {pick('+-')}0100",
            "iso": f"2026-12-{day:02}{pick('T ')}{clock},{number(999)}",
            "n": number(10**5),
            "d": number(10, 99),
            "signed": number(-(10**18), 10**18),
            "ip": pick([".".join(str(number(256)) for _ in range(4)), ipv6]),
            "hex": f"{number(1 << 32):08x}",
            "uuid": uuid.UUID(int=number(1 << 128)),
            "key": "".join(self.random.choices("abXY019+/", k=43)),
            "blocks": " ".join(f"blk_{number(-99, 99)}" for _ in range(number(1, 9))),
            "user": pick(USERS),
            "host": pick(HOSTS),
            "agent": pick(AGENTS),
        }[name]


def lines_of(pattern, number):
    return [pattern.format_map(Parts()) for _ in range(number)]


def test_a_names_spellings_are_one_symbol(tmp_path, engine):
    path = write(
        tmp_path / "t.parquet", {"name": [n for each in SPELLINGS.values() for n in each] + ["--"]}
    )
    result = estimate(tmp_path, path, tokenizer="names")
    assert column_of(result, "count") == {name: len(each) for name, each in SPELLINGS.items()}
    assert result["skipped"]["empty"] == 1
    jobs.score(path, tmp_path / "model", tmp_path / "out")
    assert pq.read_table(tmp_path / "out")["seen"].to_pylist() == [True] * result["tokens"] + [None]


def test_accented_spellings_find_their_rows_in_the_census(tmp_path, data):
    options = {
        "column": "name",
        "count_column": "count",
        "exclude": "ALL OTHER NAMES",
        "min_count": 100,
    }
    estimate(
        tmp_path, data / "names/Names_2010Census.csv", tokenizer="names", engine="duckdb", **options
    )
    found = spark_npmle.load(tmp_path / "model").score(
        ["García", "O’Brien", "De La Cruz", "Nguyễn", "Muñoz"]
    )
    assert found["count"][0].as_py() == 1_166_120
    assert all(found["seen"].to_pylist())


@pytest.mark.parametrize("log", EVENTS)
def test_each_type_of_event_is_one_symbol_and_a_planted_line_is_the_least_likely(tmp_path, log):
    lines = [line for pattern in EVENTS[log] for line in lines_of(pattern, 300)]
    planted = " ".join(lines[0].split()[:3]) + " disk on fire"
    path = write(tmp_path / "a.log", "\n".join([*lines[:100], planted, *lines[100:]]))
    found = counts(tmp_path, path, tokenizer="template", engine="duckdb")
    assert sorted(found.values()) == [1] + [300] * len(EVENTS[log]), found
    jobs.score(path, tmp_path / "model", tmp_path / "out", line_numbers=True, engine="duckdb")
    assert pq.read_table(tmp_path / "out").sort_by("log_probability")["line"][0].as_py() == 101


def test_a_threshold_that_no_line_reaches_draws_a_warning(tmp_path):
    log, places = ROOT / "examples/auth.log", (tmp_path / "model", tmp_path / "odd.csv")
    estimate(tmp_path, log, tokenizer="template", engine="duckdb")
    assert jobs.score(log, *places, max_p_value=0.03, engine="duckdb")["rows_kept"] == 2
    with pytest.warns(spark_npmle.InputWarning, match="least p_value is 0.0196"):
        jobs.score(log, *places, max_p_value=0.001, overwrite=True, engine="duckdb")
    assert len(places[1].read_text().splitlines()) == 1


@pytest.mark.parametrize("tokenizer", ["names", "template"])
def test_the_engines_respell_any_value_as_python_does(tmp_path, engine, tokenizer):
    parts = st.sampled_from(
        ["user ", "Dec ", "10", ":", "abcdefab", "-", " for ", "a.b.com ", "?x=", "ø", "ǽ"]
    )
    values = examples(st.lists(TEXTS | parts, max_size=6).map("".join), 150)
    values += [line for log in EVENTS.values() for pattern in log for line in lines_of(pattern, 3)]
    spelled = map(Tokenizing(tokenizer).settled(False).spelled, map(str.strip, values))
    path = write(tmp_path / "a.parquet", {"value": values})
    assert counts(tmp_path, path, tokenizer=tokenizer) == Counter(filter(None, spelled))
    assert not jobs.score(path, tmp_path / "model", tmp_path / "out")["unseen_tokens"]


def test_without_normalising_a_symbol_keeps_its_bytes(tmp_path, engine):
    path = write(tmp_path / "t.txt", "\u095b caf\u00e9 cafe\u0301 Don’t")
    assert counts(tmp_path, path, normalize=False) == dict.fromkeys(path.read_text().split(), 1)


@pytest.fixture(scope="module")
def pieces():
    """A small SentencePiece model's bytes."""
    model, lines = io.BytesIO(), (ROOT / "examples/logs/2026-12-21.txt").read_text().splitlines()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines), model_writer=model, vocab_size=60, minloglevel=2
    )
    return model.getvalue()


def test_a_corpus_keeps_its_subword_tokenizer(tmp_path, engine, pieces):
    lines = ["how to bake bread", "Zebra  crossing é", "to bake"]
    encode = sentencepiece.SentencePieceProcessor(model_proto=pieces).encode_as_pieces
    file, path = write(tmp_path / "sp.model", pieces), write(tmp_path / "a.txt", "\n".join(lines))
    jobs.update(path, tmp_path / "c", "1", tokenizer_file=file, engine="duckdb")
    file.unlink()
    result = jobs.update(write(tmp_path / "b.txt", "bread"), tmp_path / "c", "2")
    assert column_of(result, "count") == Counter(
        p for line in [*lines, "bread"] for p in encode(line)
    )
    jobs.score(path, tmp_path / "c", tmp_path / "out")
    expected = [len(encode(line)) for line in lines]
    assert pq.read_table(tmp_path / "out")["tokens"].to_pylist() == expected
    spark_npmle.load(tmp_path / "c").save(tmp_path / "copy")
    assert (
        spark_npmle.load(tmp_path / "copy", in_memory=True).score(lines)["tokens"].to_pylist()
        == expected
    )


def test_a_hugging_face_tokenizer_splits_without_cutting_and_a_wrong_file_is_refused(tmp_path):
    settings = {
        "version": "1.0",
        "added_tokens": [],
        "truncation": {
            "direction": "Right",
            "max_length": 2,
            "strategy": "LongestFirst",
            "stride": 0,
        },
        "pre_tokenizer": {"type": "Whitespace"},
        "model": {
            "type": "BPE",
            "vocab": {"a": 0, "b": 1, "ab": 2},
            "merges": [["a", "b"]],
            "dropout": 0.9,
        },
    }
    file, path = (
        write(tmp_path / "t.json", json.dumps(settings)),
        write(tmp_path / "a.txt", "abab b ab a"),
    )
    assert counts(tmp_path, path, tokenizer_file=file, engine="duckdb") == {"ab": 3, "a": 1, "b": 1}
    with pytest.raises(InputError, match="neither a SentencePiece"):
        estimate(tmp_path, path, tokenizer_file=path, engine="duckdb")
    write(tmp_path / "model" / "tokenizer", "{}")
    with pytest.raises(InputError, match="tokenizer is damaged"):
        spark_npmle.load(tmp_path / "model").score(["a"])
