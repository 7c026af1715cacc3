"""Tables of counts as ecologists and R write them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs

from support import column_of, counts, estimate, write

pytestmark = pytest.mark.filterwarnings("error::spark_npmle.InputWarning")

TABLE = {"column": "w", "count_column": "n"}
WITH_ZERO = "w,n\na,5\nb,1\nc,1\nd,2\ne,0\n"


def test_zeros_close_the_alphabet_with_a_warning_unless_they_are_ignored(tmp_path, engine):
    path = write(tmp_path / "t.csv", WITH_ZERO)
    with pytest.warns(InputWarning, match="--open-alphabet"):
        assert estimate(tmp_path, path, **TABLE)["alphabet_size"] == 5
    ignored = estimate(tmp_path, path, open_alphabet=True, scan="native", **TABLE)
    without = spark_npmle.fit(spark_npmle.Profile.from_counts([5, 1, 1, 2]))
    assert (ignored["alphabet_size"], ignored["symbols_listed"]) == (None, 4)
    assert ignored["unseen_mass"] == pytest.approx(without.unseen_mass)


def test_a_stated_alphabet_draws_no_warning_and_a_corpus_can_be_opened_later(tmp_path):
    path, options = write(tmp_path / "t.csv", WITH_ZERO), TABLE | {"engine": "duckdb"}
    estimate(tmp_path, path, alphabet_size=9, **options)
    estimate(tmp_path, path, vocabulary=write(tmp_path / "v.txt", "a\nb\nc\nd\ne"), **options)
    with pytest.warns(InputWarning, match="--open-alphabet"):
        jobs.update(path, tmp_path / "c", "1", **options)
    more = write(tmp_path / "u.csv", "w,n\nf,1\ng,0\n")
    opened = jobs.update(more, tmp_path / "c", "2", open_alphabet=True, **options)
    assert (opened["alphabet_size"], sorted(column_of(opened, "count"))) == (None, list("abcdf"))


@settings(max_examples=8)
@given(st.lists(st.lists(st.integers(0, 3), min_size=3, max_size=3), min_size=1, max_size=6))
def test_a_matrix_gives_its_column_sums_or_its_row_sums(tmp_path, matrix):
    matrix = [[1, 2, 1], *matrix]
    rows = [",".join([f"s{n}", *(str(cell or "") for cell in row)]) for n, row in enumerate(matrix)]
    path = write(tmp_path / "t.csv", "\n".join(["site,oak,Oak,elm", *rows]))
    options = {"wide": True, "open_alphabet": True, "engine": "duckdb", "method": "empirical"}
    sums = map(sum, zip(*matrix, strict=True))
    assert counts(tmp_path, path, **options) == dict(zip(["oak", "Oak", "elm"], sums, strict=True))
    by_site = {f"s{n}": sum(row) for n, row in enumerate(matrix) if any(row)}
    assert counts(tmp_path, path, column="site", **options) == by_site


def test_a_row_of_a_matrix_can_be_a_document(tmp_path, engine):
    table = {"plot": ["n", "s", "e"], "oak": [3, 2, None], "ash": [0.0, 1.0, 0.0]}
    with pytest.warns(InputWarning, match="Too few documents"):
        result = estimate(
            tmp_path, write(tmp_path / "t.parquet", table), wide=True, documents="row"
        )
    assert column_of(result, "documents") == {"oak": 2, "ash": 1}
    assert (result["tokens"], result["documents"]["number"]) == (6, 2)


MOTHUR = "label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\n0.03\tA\t3\t5\t0\t1\n0.03\tB\t3\t2\t1\t0\n"
QIIME = "# From biom\n#OTU ID\ts1\ts2\ttaxonomy\n" + "".join(
    f"{7 + n}\t{n}.0\t1.0\tk__Bacteria; p__X\n" for n in range(4)
)


def test_the_tables_of_mothur_and_qiime_are_no_text_and_their_other_numbers_are_no_counts(tmp_path):
    shared, otus = write(tmp_path / "a.shared", MOTHUR), write(tmp_path / "otus.txt", QIIME)
    for path in (shared, otus, write(tmp_path / "bare", "abundance\n12\n1\n1\n5\n")):
        with pytest.warns(InputWarning, match="--format"):
            estimate(tmp_path, path, engine="duckdb")
    options = {"format": "tsv", "wide": True, "engine": "duckdb"}
    with pytest.warns(InputWarning, match="not taken for counts: 'label', 'numOtus'"):
        assert counts(tmp_path, shared, **options) == {"Otu1": 7, "Otu2": 1, "Otu3": 1}
    assert counts(tmp_path, otus, column="#OTU ID", **options) == {"7": 1, "8": 2, "9": 3, "10": 4}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,a,b\nn,0.5,0.5\ns,0.2,0.8\n", "whole numbers"),
        ("site,a,b\nn,1,2\ns,NA,1\n", "'a'.*line 3"),
        ("site,a,b\nn,1,2\ns,2,1\nTotal,3,3\n", "totals.*line 4"),
    ],
)
def test_shares_totals_and_missing_counts_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        estimate(tmp_path, write(tmp_path / "t.csv", content), wide=True, engine="duckdb")


@pytest.mark.parametrize(
    "content",
    ['"","n","height"\n"oak",2,1.5\n"ash",1,3\n', '"","species","n"\n"1","oak",2\n"2","ash",1\n'],
)
def test_beside_rs_row_names_the_only_column_of_text_is_chosen(tmp_path, content):
    path = write(tmp_path / "t.csv", content)
    assert counts(tmp_path, path, count_column="n", engine="duckdb") == {"oak": 2, "ash": 1}


@pytest.mark.parametrize(
    ("content", "message", "tokens"),
    [
        ("site,a,b,Summe\nn,1,2,3\ns,2,2,4\ne,5,0,5\n", "not taken for counts: 'Summe'", 12),
        ("#OTU ID,s1,s2\nx,1,2\ny,2,2\n", "name their column with --column", 7),
    ],
)
def test_a_column_of_totals_and_symbols_in_rows_draw_a_warning(tmp_path, content, message, tokens):
    path = write(tmp_path / "t.csv", content)
    with pytest.warns(InputWarning, match=message):
        assert estimate(tmp_path, path, wide=True, engine="duckdb")["tokens"] == tokens


def fitted(tmp_path, content, **options):
    result = jobs.fit(write(tmp_path / "t.csv", content), tmp_path / "m", overwrite=True, **options)
    return result["tokens"], result["symbols_seen"]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ('"","x"\n"1",12\n"2",1\n"4",5\n', "x"),
        (",0\n0,12\n1,1\n2,5\n", "0"),
        ('"x"\n"1" 12\n"2" 1\n"3" 5\n', "x"),
        ('"1" 12\n"2" 1\n"3" 5\n', "2"),
        ("12\n1\n5\n", "1"),
        ("species,count\noak,12\nash,1\nelm,5\n", "count"),
    ],
)
def test_one_count_a_symbol_is_refused_until_its_column_is_named(tmp_path, content, column):
    with pytest.raises(InputError, match=f"give --column {column}\\."):
        fitted(tmp_path, content)
    assert fitted(tmp_path, content, column=column) == (18, 3)


def test_counts_beside_bare_row_numbers_or_with_zeros_draw_a_warning(tmp_path):
    content = "".join(f"{n},{count}\n" for n, count in enumerate([12, 1, 0, 5, 1, 30, 1, 9], 1))
    with pytest.warns(InputWarning, match="row numbers.*--column 2"):
        fitted(tmp_path, content)
    with pytest.warns(InputWarning, match="--open-alphabet"):
        fitted(tmp_path, content, column=2)
    assert fitted(tmp_path, content, column=2, open_alphabet=True) == (59, 7)


PICARD = (
    "## htsjdk.samtools.metrics.StringHeader\n# MarkDuplicates\n\n## METRICS CLASS\tpicard.sam.D\n"
    "LIBRARY\tREADS\tPAIRS\nlib\t100\t58\n\n## HISTOGRAM\tjava.lang.Double\n"
    "BIN\tCoverageMult\tall_sets\toptical_sets\n1.0\t1.01\t30\t0\n2.0\t1.9\t9\t1\n5.0\t4.2\t2\t0\n"
)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('"","Var1","Freq"\n"1","1",30\n"2","2",9\n"3","5",2\n', {}),
        ('"Var1" "Freq"\n"1" "1" 30\n"2" "2" 9\n"3" "5" 2\n', {}),
        ("family_size\tcount\tfraction\n1\t30\t0.73\n2\t9\t0.22\n5\t2\t0.05\n", {}),
        (PICARD, {}),
        ("a,b,c\n7,30,1\n7,9,2\n7,2,5\n", {"column": "c", "count_column": "b"}),
    ],
)
def test_a_profile_is_found_among_more_columns(tmp_path, content, options):
    assert fitted(tmp_path, content, **options) == (58, 41)


def test_the_public_files_draw_no_warning(tmp_path, data):
    for name in ("thai.csv", "thyrion.csv", "butterfly.csv", "prosody.csv"):
        assert jobs.fit(data / "profiles" / name, tmp_path / name[:-4])["tokens"]
    texts = [
        *(data / "multilingual").iterdir(),
        *(data / "lm").glob("*/test*"),
        data / "shakespeare",
    ]
    assert estimate(tmp_path, texts, engine="duckdb")["tokens"]
