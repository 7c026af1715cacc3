"""What every format must do. A subclass says how to write words in it."""

from collections import Counter

import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, jobs

from support import counts, write

WORDS = ["b", "a", "été", "a", "c", "a"]


class FormatContract:
    name: str
    # Under this ending a file needs no --format.
    suffix: str | None

    def content(self, words):
        """The bytes of a file that has one of these words a row."""
        raise NotImplementedError

    @pytest.mark.usefixtures("engine")
    def test_its_files_are_counted_and_scored_in_order(self, tmp_path):
        for name, words in (("1", WORDS[:4]), ("2", WORDS[4:])):
            write(tmp_path / "in" / name, self.content(words))
        assert counts(tmp_path, tmp_path / "in", format=self.name) == Counter(WORDS)
        out = tmp_path / "out"
        jobs.score(tmp_path / "in", tmp_path / "model", out, format=self.name, unit="symbol")
        assert pq.read_table(out)["count"].to_pylist() == [1, 3, 1, 3, 1, 3]

    def test_it_is_known_by_its_suffix_or_by_the_flag(self, tmp_path):
        file = write(tmp_path / f"in{self.suffix or ''}", self.content(WORDS))
        asked = None if self.suffix else self.name
        result = jobs.estimate(file, tmp_path / "m", format=asked, engine="duckdb")
        assert (result["input"]["format"], result["tokens"]) == (self.name, len(WORDS))

    def test_a_file_of_another_sort_is_refused_by_name(self, tmp_path):
        file = write(tmp_path / "picture", b"\x89PNG\r\n\x1a\n" + bytes(100))
        with pytest.raises(InputError, match="picture"):
            jobs.estimate(file, tmp_path / "m", format=self.name, engine="duckdb")
