"""Counting, storing and updating a model by documents, on both engines."""

import io
import math
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import narwhals as nw
import numpy as np
import pyarrow.parquet as pq
import pytest
from naive_documents import BY_USER, as_table, counts_and_spreads, drawn, leave_each_out, rows_of

from spark_npmle import InputError, InputWarning, Profile, jobs
from spark_npmle.engines._protocol import Work
from spark_npmle.engines.duckdb._engine import duckdb_engine
from spark_npmle.kinds._kind import Counts
from spark_npmle.kinds.documents import _kind
from spark_npmle.kinds.documents._tables import read_document_profile
from spark_npmle.kinds.documents.maths import _cells
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._tally import Tally
from spark_npmle.storage._table import locate
from spark_npmle.store._corpus import open_model
from spark_npmle.workflows._models import open_fitted

from support import estimate, write

pytestmark = pytest.mark.filterwarnings("ignore:Too few documents")

DOCUMENTS = list(drawn([300, 310, 320, 500, 40, 3, 900, 305, 280], seed=0, concentration=30))


def as_files(directory, documents):
    return [write(directory / f"{n}.txt", " ".join(d.elements())) for n, d in enumerate(documents)]


def assert_same_model(result, expected):
    rows, wanted = rows_of(result), rows_of(expected)
    assert rows.keys() == wanted.keys()
    assert np.array([rows[word] for word in wanted]) == pytest.approx(
        np.array(list(wanted.values())), rel=1e-9
    )
    assert result["unseen_mass"] == pytest.approx(expected["unseen_mass"], rel=1e-9)
    assert result["documents"]["number"] == expected["documents"]["number"]


def assert_holds(result, documents):
    assert {w: row[:2] for w, row in rows_of(result).items()} == counts_and_spreads(documents)
    assert result["documents"]["number"] == len(documents)


def test_the_profile_is_that_of_leaving_out_each_document_in_turn(tmp_path, engine):
    result = estimate(tmp_path, as_files(tmp_path / "in", DOCUMENTS), documents="file")
    assert_holds(result, DOCUMENTS)
    profile = read_document_profile(open_model(locate(tmp_path / "model"), None)[0])
    lengths, found = profile.lengths["length_bin"].tolist(), profile.left_out

    def keyed(sums):
        return {(lengths[r], tuple(found.cells[c])): sums[r, c] for r, c in np.argwhere(sums)}

    tokens, exposure, unseen = leave_each_out(DOCUMENTS)
    assert (keyed(found.tokens), keyed(found.exposure)) == (tokens, exposure)
    assert dict(zip(lengths, found.unseen, strict=True)) == unseen
    spreads = Counter(spread for _, spread in counts_and_spreads(DOCUMENTS).values())
    assert dict(zip(*profile.spreads.values(), strict=True)) == spreads

    table = as_table(tmp_path / "in.parquet", DOCUMENTS)
    assert_same_model(result, jobs.estimate(table, tmp_path / "other", engine="duckdb", **BY_USER))


def test_a_corpus_with_a_window_and_a_retraction_equals_one_estimate(tmp_path, engine):
    corpus, batches = tmp_path / "corpus", [DOCUMENTS[:2], DOCUMENTS[2:5], DOCUMENTS[5:8]]
    batches += [DOCUMENTS[3:]]  # Every batch has a user u0, who is another document in each.
    for day, documents in enumerate(batches):
        table = as_table(tmp_path / f"{day}.parquet", documents)
        options = BY_USER if day == 0 else {}
        result = jobs.update(
            table,
            corpus,
            str(day),
            window=3,
            engine="duckdb" if day % 2 == 0 else engine,
            **options,
        )
    assert result["drift"]["new_symbols"] == len(DOCUMENTS[8].keys() - set().union(*DOCUMENTS[:8]))
    result = jobs.retract(corpus, "2")
    left = batches[1] + batches[3]
    assert_holds(result, left)
    table = as_table(tmp_path / "all.parquet", left)
    assert_same_model(result, estimate(tmp_path, table, engine="duckdb", **BY_USER))
    assert not jobs.update(tmp_path / "3.parquet", corpus, "3", engine="duckdb")["published"]


def test_skipped_tokens_and_zero_counts_make_no_document(tmp_path, engine):
    rows = "u,w,n\n1,a,2\n1,b,1\n1,a,3\n2,a,1\n2,z,0\n3,stop,9\n4,odd,4\n5,,1\n6,b,0\n"
    result = estimate(
        tmp_path,
        write(tmp_path / "in.csv", rows),
        column="w",
        count_column="n",
        document_column="u",
        exclude=["stop"],
        vocabulary=write(tmp_path / "all.txt", "a\nb\ny\nz\n"),
        drop_unknown=True,
    )
    rows = rows_of(result)
    assert {w: r[:2] for w, r in rows.items()} == {
        "a": (6, 2),
        "b": (1, 1),
        "y": (0, 0),
        "z": (0, 0),
    }
    assert sum(row[2] for row in rows.values()) == pytest.approx(1)
    assert result["documents"]["number"] == 2
    assert list(result["skipped"].values()) == [1, 9, 4, 0]


def test_a_row_or_a_block_is_a_document_of_ngrams(tmp_path):
    text = write(tmp_path / "in.txt", "a b a b\nA b c\n\n\nb c\nc\n\n--\n")
    first, second, third = map(Counter, ({"a b": 2, "b a": 1}, ["a b", "b c"], ["b c"]))
    for unit, documents in (("row", [first, second, third]), ("block", [first + second, third])):
        assert_holds(estimate(tmp_path, text, documents=unit, ngram=2, engine="duckdb"), documents)


def test_each_batch_can_be_a_document_and_the_vocabulary_outlives_them(tmp_path):
    corpus = tmp_path / "corpus"
    first = {"documents": "batch", "vocabulary": write(tmp_path / "all.txt", "a\nb\nc\nd\n")}
    for day, text in enumerate(["a a\nb", "a c", "a\na"]):
        file = write(tmp_path / f"{day}.txt", text)
        jobs.update(file, corpus, str(day), engine="duckdb", **(first if day == 0 else {}))
    rows = rows_of(jobs.retract(corpus, "1", engine="duckdb"))
    assert {w: r[:2] for w, r in rows.items()} == {
        "a": (4, 2),
        "b": (1, 1),
        "c": (0, 0),
        "d": (0, 0),
    }
    with pytest.raises(InputError, match="created with --documents batch"):
        jobs.update(file, corpus, "next", documents="file", engine="duckdb")


def test_the_same_counts_in_other_documents_are_another_batch(tmp_path):
    corpus, options = tmp_path / "corpus", {"documents": "row", "engine": "duckdb"}
    jobs.update(write(tmp_path / "1.txt", "a a\nb b"), corpus, "day", **options)
    with pytest.raises(InputError, match="--replace"):
        jobs.update(write(tmp_path / "2.txt", "a b\na b"), corpus, "day", **options)


def test_rows_are_scored_by_the_corrected_probabilities(tmp_path):
    table = as_table(tmp_path / "in.parquet", DOCUMENTS)
    result = estimate(tmp_path, table, engine="duckdb", **BY_USER)
    text = write(tmp_path / "new.csv", "word\nw0\nw1\nnever\n")
    scores = jobs.score(text, tmp_path / "model", tmp_path / "scores", engine="duckdb")
    each = [rows_of(result)["w0"][2], rows_of(result)["w1"][2], result["unseen_probability"]]
    assert scores["cross_entropy"] == pytest.approx(-np.log(each).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"documents": "file", "min_count": 2}, "--min-count excludes --documents"),
        ({"documents": "file", "document_column": "u"}, "exclude each other"),
        ({"documents": "batch"}, "--documents batch is for a corpus"),
        ({"document_column": "who"}, "who"),
        ({"documents": "block"}, "block"),
    ],
)
def test_what_cannot_combine_is_refused(tmp_path, options, message):
    table = write(tmp_path / "in.csv", "u,w\n1,a\n")
    with pytest.raises(InputError, match=message):
        estimate(tmp_path, table, column="w", engine="duckdb", **options)


def test_no_count_lies_within_rounding_of_the_edge_of_a_bin():
    for steps in (_cells.COUNT_STEPS, _cells.LENGTH_STEPS):
        for edge in (Decimal(2 * k + 1) / (2 * steps) for k in range(int(steps * math.log(1e12)))):
            assert abs(Decimal(round(edge.exp())).ln() - edge) > 2 * math.ulp(float(edge))


def test_a_billion_documents_give_the_driver_a_small_table(tmp_path):
    """Each of the documents stands for 2^27 copies of itself."""
    jobs.update(
        as_table(tmp_path / "in.parquet", DOCUMENTS),
        tmp_path / "c",
        "0",
        engine="duckdb",
        **BY_USER,
    )
    stored, _ = open_model(locate(tmp_path / "c"), None)
    with duckdb_engine() as engine:
        table = open_fitted(engine, stored).tables["counts"]
        bursts = replace(table, frame=table.frame.with_columns(nw.col("documents") * 2**27))
        profile, _ = stored.rule()
        tally = Tally(Profile(profile.counts * 2**27, profile.symbols), Counter(), Counter())
        with pytest.warns(InputWarning, match="looks cut"):
            fitted = _kind.fit(Work(engine), Counts(bursts, tally), Recipe())
        rows = engine.collect(fitted.tables["probabilities"].frame)
    assert fitted.metadata["documents"]["number"] == 9 * 2**27
    assert pq.read_metadata(io.BytesIO(fitted.files["profile/moves.parquet"])).num_rows < 1000
    for row in rows:  # With so many copies, the frequencies are the truth.
        assert row["probability"] == pytest.approx(row["count"] / tally.profile.tokens, rel=1e-3)
