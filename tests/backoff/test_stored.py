"""Imported and mixed models as format 3 stores them, against the ARPA file beside each."""

import pytest

import spark_npmle

from naive_backoff import Arpa
from support import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "format-3" / "language"


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize("name", ["imported", "mixture"])
def test_a_stored_model_still_scores_each_line_as_its_file_does(name, in_memory):
    lines, arpa = ["a B a", "c new B B"], Arpa((FOLDER / f"{name}.arpa").read_text("utf-8"))
    found = spark_npmle.load(FOLDER / name, in_memory=in_memory).score(["\n".join(lines)])
    expected = sum(sum(arpa.log_probabilities(line.split())) for line in lines)
    assert found["log_probability"].to_pylist() == pytest.approx([expected])
