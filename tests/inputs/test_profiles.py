import gzip
import struct

import pytest

from spark_npmle import InputError, InputWarning, Profile, jobs
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._profile import read_profile
from spark_npmle.storage._table import locate

from support import write

CLEAN = "count,symbols\n1,1200\n2,40\n7,1\n"
NTCARD = "F1\t1287\nF0\t1241\n1\t1200\n2\t40\n3\t0\n7\t1\n"
KHMER = (
    "abundance,count,cumulative,cumulative_fraction\r\n"
    "0,0,0,0.0\r\n1,1200,1200,0.967\r\n2,40,1240,0.999\r\n7,1,1241,1.0\r\n"
)
HISTEX = """
Histogram of unique 21-mers of reads

  Input: 1,241 unique 21-mers

     Freq:        Count   Cum. %
        7:            1     0.1%
        2:           40     3.3%
        1:         1200   100.0%
"""

pytestmark = pytest.mark.filterwarnings("error")


def read(path):
    return read_profile(list_files([locate(path)])[0], Reading())[0]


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
        "7 1\n2 40\n1 1200\n",
        NTCARD,
        "k\tf\tn\n21\t1\t1200\n21\t2\t40\n21\t7\t1\n",
        KHMER,
        HISTEX,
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
        ("word,count\nthe,5\nof,3\n", "give --column count"),
        ("count,symbols\n#DIV/0!,5\n2,3\n", "'#DIV/0!'"),
        ("count,symbols\nabout 1,5\n2,3\n", "'about 1'"),
        ("1,2,3\n4,5,6\n", "3 columns"),
        ("5,1\n1,2\n1,3\n", "swapped"),
        (struct.pack("<3i5q", 21, 1, 3, 9, 30, 9, 4, 1), "FastK's binary.*Histex"),
        (HISTEX.replace("unique 21-mers", "21-mer instances"), "without -k"),
        (HISTEX.replace("        1:", " <=     1:"), "starts at 1"),
        (HISTEX[: HISTEX.index("        1:")], "half-written"),
        (HISTEX[:-12], "not Histex's"),
    ],
)
def test_what_is_not_a_profile_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "p.csv", content))


@pytest.mark.parametrize(
    ("content", "message", "tokens"),
    [
        ("1200 1\n40 2\n1 7\n", "swapped", 1287),
        (HISTEX.replace("        7:", " >=     7:"), "overflow bin.*Histex", 1287),
        (NTCARD.replace("1287", "2000"), "F1 line says 2,000", 1287),
    ],
)
def test_a_doubtful_profile_is_read_as_it_stands_with_a_warning(tmp_path, content, message, tokens):
    with pytest.warns(InputWarning, match=message):
        assert read(write(tmp_path / "p.txt", content)).tokens == tokens


@pytest.mark.parametrize("name", ["butterfly", "dickens", "prosody", "thai", "thyrion", "twitter"])
def test_a_real_profile_is_doubted_only_if_its_columns_are_swapped(tmp_path, data, name):
    rows = [line.split(",") for line in (data / "profiles" / f"{name}.csv").read_text().split()[1:]]
    read(write(tmp_path / "p.txt", "".join(f"{a} {b}\n" for a, b in rows)))
    with pytest.raises((InputError, InputWarning), match="swapped"):
        read(write(tmp_path / "p.txt", "".join(f"{b} {a}\n" for a, b in rows)))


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
