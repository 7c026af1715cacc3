"""ARPA files of other tools, against KenLM and against dictionaries."""

import gzip
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.cli import main
from spark_npmle.inputs.streams import _chunks

from naive_backoff import Arpa, exported, language, scored
from support import ROOT, write

pytestmark = [
    pytest.mark.usefixtures("embedded"),
    pytest.mark.filterwarnings("ignore:.*new to the model", "ignore:.*has no <unk>"),
]

# `lmplz -o 4 --prune 0 0 1` wrote this, from `language(1, 150)`.
LMPLZ = ROOT / "tests" / "fixtures" / "arpa" / "lmplz.arpa.gz"

TIDY = """\\data\\
ngram 1=6
ngram 2=5
ngram 3=2

\\1-grams:
-1.5\t<unk>\t0
-99\t<s>\t-0.4
-0.7\t</s>\t0
-0.5\ta\t-0.3
-0.6\tB\t0.1
-0.9\te\u0301\t-0.2

\\2-grams:
-0.2\t<s> a\t-0.15
-0.3\ta B\t-0.25
-0.4\tB a\t0
-99\tB B\t0
-0.35\te\u0301 </s>\t0

\\3-grams:
-0.1\t<s> a B
-0.05\ta B a

\\end\\
"""
ASKED = ["a B a", "B B e\u0301", "a b \u00e9 a B", "e\u0301", "a a B e\u0301 B"]


def imported(tmp_path, content, **options):
    file = write(tmp_path / "in.arpa", content.encode())
    return jobs.import_(file, tmp_path / "model", overwrite=True, **options)


def assert_scores(tmp_path, asked, expected):
    """On the engine and in memory, to 1e-5 a token."""
    rows = scored(tmp_path, asked)[1]
    assert rows["log_probability"] == pytest.approx(list(map(sum, expected)), abs=2e-5, rel=1e-7)
    model = spark_npmle.load(tmp_path / "model", in_memory=True)
    for line, logs in zip(asked, expected, strict=True):
        assert model.log_probabilities(line) == pytest.approx(logs, abs=1e-5, rel=1e-7)


def by_kenlm(path, asked):
    reader = pytest.importorskip("kenlm").Model(str(path))
    return [[each[0] * math.log(10) for each in reader.full_scores(line)] for line in asked]


def test_a_pruned_file_of_lmplz_scores_as_in_kenlm_and_exports_as_it_was(
    tmp_path, shard_size, monkeypatch
):
    shard_size(150)
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 4096)
    content, asked = gzip.decompress(LMPLZ.read_bytes()).decode(), language(1, 30) + language(2, 30)
    model = jobs.import_(LMPLZ, tmp_path / "model")
    assert model["shards"] > 3
    assert model["ngrams"] == [int(n) for n in re.findall(r"ngram \d=(\d+)", content)]
    assert_scores(tmp_path, asked, by_kenlm(write(tmp_path / "lm.arpa", content), asked))
    theirs, ours = Arpa(content), Arpa(exported(tmp_path / "model").read_text())
    assert ours.listed == pytest.approx(theirs.listed | {("<s>",): 0}, rel=1e-6)
    assert ours.backoff == pytest.approx(theirs.backoff, rel=1e-6)


SPELLINGS = {
    "tidy": TIDY,
    "text before": "Made by a tool.\n\\begin\\\nngram 1=9\n\n" + TIDY,
    "spaces": TIDY.replace("\t", "   ").replace("\n", " \n").replace("=", "=  "),
    "CRLF and a byte-order mark": "\ufeff" + TIDY.replace("\n", "\r\n"),
    "no blank lines or last end": TIDY.replace("\n\n", "\n").strip(),
    "missing back-off weights": TIDY.replace("\t0\n", "\n"),
    "other numbers": TIDY.replace("-99", "-inf").replace("-0.5", "-5E-1").replace("\t0.1", "\t+.1"),
    "capital <UNK>": TIDY.replace("<unk>", "<UNK>"),
    "an empty order": TIDY.replace("3=2\n", "3=2\nngram 4=0\n"),
    "IRSTLM's repeated <s>": TIDY.replace("2=5", "2=6")
    .replace("3=2", "3=3")
    .replace("\\2-grams:\n", "\\2-grams:\n-1\t<s> <s>\t-2\n")
    .replace("\\3-grams:\n", "\\3-grams:\n-3\t<s> <s> a\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_other_tools_spell_them_give_the_same_model(tmp_path, spelling):
    assert imported(tmp_path, SPELLINGS[spelling])["ngrams"][:3] == [6, 5, 2]
    assert_scores(tmp_path, ASKED, by_kenlm(write(tmp_path / "tidy.arpa", TIDY), ASKED))


def test_an_imported_model_splits_and_spells_text_as_its_flags_say(tmp_path):
    imported(tmp_path, TIDY, split_lines=True, tokenizer="words")
    found = spark_npmle.load(tmp_path / "model").score(["A, a!\nA"])["log_probability"]
    expected = [*Arpa(TIDY).log_probabilities("aa"), *Arpa(TIDY).log_probabilities("a")]
    assert found.to_pylist() == pytest.approx([sum(expected)])


def test_without_unk_an_unknown_word_gets_what_kenlm_gives_it(tmp_path):
    content = TIDY.replace("1=6", "1=5").replace("-1.5\t<unk>\t0\n", "")
    with pytest.warns(InputWarning, match="has no <unk>"):
        imported(tmp_path, content)
    assert_scores(tmp_path, ASKED, by_kenlm(tmp_path / "in.arpa", ASKED))


def test_an_ngram_whose_ending_is_missing_scores_as_in_kenlm(tmp_path):
    imported(tmp_path, TIDY.replace("2=5", "2=4").replace("-0.4\tB a\t0\n", ""))
    assert_scores(tmp_path, ASKED, by_kenlm(tmp_path / "in.arpa", ASKED))


WORD = st.sampled_from(["a", "b", "c", "<unk>"])
GRAM = st.tuples(WORD | st.just("<s>"), st.lists(WORD, max_size=2), WORD | st.just("</s>"))


@settings(max_examples=12)
@given(grams=st.lists(GRAM, max_size=40), size=st.sampled_from([2, 1000]), random=st.randoms())
def test_any_set_of_ngrams_backs_off_as_defined(tmp_path, shard_size, grams, size, random):
    shard_size(size)
    listed = {(first, *middle, last) for first, middle, last in grams}
    listed |= {(word,) for word in ("a", "b", "c", "<unk>", "<s>", "</s>")}
    order, header, body = max(map(len, listed)), "\\data\\\n", ""
    for length in range(1, order + 1):
        own = sorted(gram for gram in listed if len(gram) == length)
        header, body = f"{header}ngram {length}={len(own)}\n", f"{body}\n\\{length}-grams:\n"
        for gram in own:
            backoff = f"\t{random.randint(-9, 3) / 10}" if length < order else ""
            body += f"{random.randint(-30, 0) / 10}\t{' '.join(gram)}{backoff}\n"
    imported(tmp_path, f"{header}{body}\n\\end\\\n")
    asked = [
        " ".join(word for word in gram if "s>" not in word) + " z a" for gram in sorted(listed)
    ]
    assert_scores(tmp_path, asked, [Arpa(body).log_probabilities(line.split()) for line in asked])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n\\end\\\n", "", "line 23: the file is cut"),
        ("a B a\n\n\\end\\\n", "a", r"line 23: '-0.05 a' is not a log probability, 3 words"),
        ("2=5", "2=6", "line 21: the 2-grams end after 5, but the header lists 6"),
        ("1=6", "1=5", "line 12: the header lists only 5 1-grams"),
        ("ngram 2=5\n", "", "line 3: ngram 2=N should come here"),
        ("\\2-grams:", "\\3-grams:", r"line 14: \\2-grams: should come here"),
        ("\ta B\t", "\ta c\t", "line 16: the word 'c' is not among the 1-grams"),
        ("\tB B\t", "\ta B\t", "line 18: this 2-gram is also on line 16"),
        ("\tB\t", "\ta\t", "line 11: this 1-gram is also on line 10"),
        ("\ta B\t-0.25", "\ta B a", "line 16: .* is not a log probability, 2 words"),
        ("-0.4\tB", "nan\tB", "line 17: .* is not a log probability"),
        ("-0.4\tB", "0.4\tB", "line 17: .* has a probability above 1"),
        ("a B\t-0.25", "a B\tinf", "line 16: .* has an infinite back-off weight"),
        ("a B a\n", "a B a\t-1\n", "line 23: .* though it is of the highest order"),
        ("\\end\\\n", "\\end\\\n" + TIDY, r"line 26: there is more text after \\end"),
        ("\t</s>\t0\n-0.5", "\tc\t0\n-0.5", "line 12: the 1-grams end without </s>"),
        ("\\data\\", "data", "is no ARPA file"),
        ("\\data\\", "iARPA\n\\data\\", "compile-lm"),
        ("\\data\\", "mmap lm\0", "not KenLM's binary format"),
    ],
)
def test_a_cut_or_inconsistent_file_is_refused_with_its_line(tmp_path, old, new, message):
    assert TIDY.count(old) == 1
    with pytest.raises(InputError, match=message):
        imported(tmp_path, TIDY.replace(old, new))
    assert not (tmp_path / "model").exists()


def test_a_cut_compressed_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cut\.arpa\.gz.* at or after line"):
        jobs.import_(write(tmp_path / "cut.arpa.gz", LMPLZ.read_bytes()[:-900]), tmp_path / "model")


def test_an_imported_model_is_shown_and_reported_but_cannot_forecast(tmp_path, capsys):
    imported(tmp_path, TIDY)
    assert main(["show", str(tmp_path / "model")]) == 0
    jobs.report(tmp_path / "model", tmp_path / "report.html")
    for page in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "imported from an ARPA file" in page
    with pytest.raises(InputError, match="needs the counts of one text"):
        jobs.forecast(tmp_path / "model")
