import gzip

import pytest

from spark_npmle import InputError, InputWarning, Profile, jobs
from spark_npmle.inputs._listing import list_files
from spark_npmle.inputs._profiles import read_profile
from spark_npmle.store._files import locate

from support import write

CLEAN = "count,symbols\n1,1200\n2,40\n7,1\n"


def read(path):
    return read_profile(list_files([locate(path)])[0])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "1 1200\n2 40\n7 1\n",
        "  1\t1200\n  2\t40\n  7\t1",
        "# a comment\nr   Nr\n1   1200\n2   40\n7   1\n",
        "symbols,count\n1200,1\n40,2\n1,7\n",
        "sep=;\nMy table\n\ncount;symbols\n1;1 200\n2;40\n;\n7;1\n",
        '"count","symbols"\r\n"1","1,200"\r\n2,40.0\r\n7,1\r\n',
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", ",\n"),
        "id,Symbols,Count\n1,1200,1\n2,40,2\n3,1,7\n",
    ],
)
def test_resaved_forms_give_the_same_profile(tmp_path, content):
    assert read(write(tmp_path / "p.csv", content)) == Profile([1, 2, 7], [1200, 40, 1])


def test_a_gzipped_profile_is_read(tmp_path):
    assert read(write(tmp_path / "p.gz", gzip.compress(CLEAN.encode()))).tokens == 1287


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        (CLEAN + "8,-1\n", "'8,-1'"),
        (CLEAN + "8\n", "1 field"),
        (CLEAN + "Total,1241\n", "'Total'"),
        ("1x,5\n2,3\n3,1\n", "'1x'"),
        ("word,count\nthe,5\nof,3\n", "no rows of numbers"),
        ("count,symbols\n#DIV/0!,5\n2,3\n", "'#DIV/0!'"),
        ("count,symbols\nabout 1,5\n2,3\n", "'about 1'"),
        ("1,2,3\n4,5,6\n", "3 columns"),
        ("5,1\n1,2\n1,3\n", "swapped"),
    ],
)
def test_what_is_not_a_profile_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "p.csv", content))


def test_a_jellyfish_histogram_is_read_with_a_warning_of_its_overflow_bin(data):
    path = data / "profiles" / "ara_F1_21.hist"
    with pytest.warns(InputWarning, match="overflow bin"):
        profile = read(path)
    rows = [line.split() for line in path.read_text().splitlines()]
    assert profile.tokens == sum(int(count) * int(symbols) for count, symbols in rows)


def test_fit_says_how_to_refit_a_model(tmp_path):
    jobs.fit(write(tmp_path / "p.csv", "1,5\n2,1\n"), tmp_path / "m")
    with pytest.raises(InputError, match="To refit a model"):
        jobs.fit(tmp_path / "m", tmp_path / "again")
