import gzip
import math
import warnings

import pytest

from spark_npmle import InputError, InputWarning, jobs

from naive_backoff import language, scored, text, trained
from support import write

kenlm = pytest.importorskip("kenlm")
pytestmark = [
    pytest.mark.usefixtures("embedded"),
    pytest.mark.filterwarnings("ignore:The counts give no", "ignore:.*new to the model"),
]

# The training lines, the options, and whether there is enough to calibrate on.
CASES = {
    "kneser-ney": (language(1, 300), {"order": 6, "method": "kneser-ney"}, False),
    "pruned": (language(1, 300), {"order": 4, "method": "kneser-ney", "prune": [1, 1, 2]}, False),
    "calibrated, pruned": (language(1, 1500), {"order": 3, "prune": [0, 0, 1]}, True),
    "characters": (language(1, 600), {"order": 5, "tokenizer": "characters"}, True),
    "cut vocabulary": (language(1, 1500), {"order": 3, "drop_unknown": True}, True),
    "ten lines": (language(1, 10), {"order": 5}, False),
    "one line repeated": (["w1 w2 w3 w1"] * 3000, {"order": 5}, False),
    "orders that are empty": (["w1", "w2"], {"order": 5, "prune": [0, 1]}, False),
}


def sections(path):
    """Return each order's lines as fields, having checked them against the header."""
    header, *parts, end = path.read_text().split("\n\n")
    found = [[line.split("\t") for line in part.splitlines()[1:]] for part in parts]
    assert header.splitlines()[1:] == [f"ngram {n}={len(rows)}" for n, rows in enumerate(found, 1)]
    assert end == "\\end\\\n"
    return found


def total_after(reader, context, words):
    state, following = kenlm.State(), kenlm.State()
    reader.BeginSentenceWrite(state)
    for word in context:
        reader.BaseScore(state, word, following)
        state, following = following, state
    return sum(10 ** reader.BaseScore(state, word, following) for word in words)


@pytest.mark.parametrize("case", CASES)
def test_kenlm_reads_a_proper_model_and_scores_as_we_do(tmp_path, shard_size, case):
    lines, options, is_calibrated = CASES[case]
    shard_size(len(lines))
    if "drop_unknown" in options:
        options |= {"vocabulary": text(tmp_path / "words.txt", (f"w{n}" for n in range(60)))}
    assert bool(trained(tmp_path, lines, **options)["calibration_tokens"]) == is_calibrated
    jobs.export(tmp_path / "model", tmp_path / "model.arpa")

    orders = sections(tmp_path / "model.arpa")
    grams = {tuple(row[1].split(" ")) for rows in orders for row in rows}
    assert len(grams) == sum(map(len, orders))
    assert all(gram[1:] in grams and gram[:-1] in grams for gram in grams if len(gram) > 1)
    assert all(float(row[0]) <= 0 for rows in orders for row in rows)
    assert all(len(row) == 2 for row in orders[-1])

    reader, asked = kenlm.Model(str(tmp_path / "model.arpa")), lines[:10] + language(2, 10)
    spelled = [" ".join(line.replace(" ", "▁")) if case == "characters" else line for line in asked]
    theirs = [reader.score(line) * math.log(10) for line in spelled]
    assert scored(tmp_path, asked)[1]["log_probability"] == pytest.approx(
        theirs, rel=1e-5, abs=1e-5
    )
    words = [row[1] for row in orders[0] if row[1] != "<s>"]
    for line in spelled[::3]:
        for end in range(7):
            assert total_after(reader, line.split()[:end], words) == pytest.approx(1, abs=1e-5)


def test_a_name_that_ends_in_gz_is_compressed_and_only_an_arpa_file_is_replaced(tmp_path):
    trained(tmp_path, language(1, 20), order=2)
    model, plain, packed = (tmp_path / name for name in ("model", "lm.arpa", "lm.arpa.gz"))
    jobs.export(model, plain)
    jobs.export(model, packed)
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    with pytest.raises(InputError, match="Give --overwrite"):
        jobs.export(model, packed)
    jobs.export(model, packed, overwrite=True)
    with pytest.raises(InputError, match="is no ARPA file"):
        jobs.export(model, tmp_path / "train.txt", overwrite=True)
    assert not list(tmp_path.glob(".*"))


def test_an_order_beyond_kenlms_default_is_exported_with_a_warning(tmp_path):
    trained(tmp_path, language(1, 20), order=7)
    with pytest.warns(InputWarning, match="KENLM_MAX_ORDER=7"):
        jobs.export(tmp_path / "model", tmp_path / "lm.arpa")
    assert len(sections(tmp_path / "lm.arpa")) == 7


@pytest.mark.parametrize(
    ("options", "message"), [({"order": 2}, "such as 'New York'"), ({}, "no language model")]
)
def test_what_arpa_cannot_hold_is_refused(tmp_path, options, message):
    trips = write(tmp_path / "trips.parquet", {"stops": [["Oslo", "New York"]]})
    jobs.estimate(trips, tmp_path / "model", **options)
    with pytest.raises(InputError, match=message):
        jobs.export(tmp_path / "model", tmp_path / "lm.arpa")
    assert not (tmp_path / "lm.arpa").exists()


@pytest.mark.parametrize(
    ("line", "options", "advice"),
    [
        ("A b.", {"tokenizer": "words"}, "lower case; drop its punctuation"),
        ("A b.", {"lowercase": True}, "does: put it in lower case. Or"),
        ("a b.", {"tokenizer": "strip-punctuation", "lowercase": False}, "does: drop its punct"),
        ("cafe\u0301", {}, "does: put it in Unicode's normal form NFC. Or"),
        ("cafe\u0301", {"normalize": False}, None),
        ("A caf\u00e9, \u2000 b.", {}, None),
    ],
)
def test_export_warns_just_if_text_must_be_prepared_for_kenlm(tmp_path, line, options, advice):
    trained(tmp_path, [line], order=2, **options)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", InputWarning)
        jobs.export(tmp_path / "model", tmp_path / "lm.arpa")
    messages = [str(each.message) for each in given if each.category is InputWarning]
    assert [advice in each and "--tokenizer whitespace" in each for each in messages] == (
        [True] if advice else []
    )


def test_a_corpus_with_accents_is_exported_with_a_warning_that_nfc_may_matter(tmp_path):
    source = text(tmp_path / "in.txt", ["cafe\u0301"])
    jobs.update(source, tmp_path / "corpus", "1", order=2, tokenizer="whitespace")
    with pytest.warns(InputWarning, match="NFC, if it is not in that already"):
        jobs.export(tmp_path / "corpus", tmp_path / "lm.arpa")


def test_a_word_that_kenlm_takes_for_unk_is_exported_with_a_warning(tmp_path):
    trained(tmp_path, ["a <UNK> b"], order=2)
    with pytest.warns(InputWarning, match="<UNK>, which KenLM takes for <unk>"):
        jobs.export(tmp_path / "model", tmp_path / "lm.arpa")
