import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spark_npmle import InputError, Profile, fit, jobs, lab
from spark_npmle.cli import main
from spark_npmle.core._evaluation import compare, methods_to_compare
from spark_npmle.core._options import Fitting
from spark_npmle.core._splits import thin

from support import write


@given(st.dictionaries(st.integers(0, 10**7), st.integers(1, 10**7), min_size=1, max_size=4))
def test_thinning_keeps_every_symbol_and_every_token(rows):
    profile = Profile(list(rows), list(rows.values()))
    split = thin(profile, 0.2, np.random.default_rng(0))
    assert split.training.symbols.sum() == profile.symbols.sum()
    assert split.training.tokens + split.held_out.sum() == profile.tokens


@pytest.mark.parametrize("symbols", [300, 10**7], ids=["one by one", "by row"])
def test_thinning_is_binomial(symbols):
    split = thin(Profile([4], [symbols]), 0.4, np.random.default_rng(1))
    expected = symbols * stats.binom.pmf(np.arange(5), 4, 0.6)
    assert stats.chisquare(split.training.symbols_with(np.arange(5)), expected).pvalue > 0.01
    assert (
        split.held_out.tolist() == ((4 - split.training.counts) * split.training.symbols).tolist()
    )


@pytest.mark.parametrize(
    ("name", "size"),
    [("uniform", 20_000), ("step", 50_000), ("zipf-1", 50_000), ("zipf-1.5", 200_000)],
)
def test_clearly_different_methods_are_ranked_as_their_true_kl_ranks_them(name, size):
    random = np.random.default_rng(3)
    truth = lab.distribution(name, 10_000, random)
    counts = lab.sample(truth, size, random)
    profile = Profile.from_counts(counts)
    result = compare(profile, methods_to_compare(Fitting(), truth.size), 0.2, range(10))
    ranked = [each["method"] for each in result["methods"]]
    true = [lab.kl(truth, fit(profile, m, truth.size).probability(counts)) for m in ranked]
    clear = [(i, j) for i in range(6) for j in range(i + 1, 6) if abs(true[i] - true[j]) > 0.005]
    assert len(clear) >= 4
    assert all(true[i] < true[j] for i, j in clear)
    assert result["methods"][-1]["distinguishable"]


def zipf_profile(tmp_path, cut=1):
    counts = np.random.default_rng(0).zipf(1.9, 3000)
    profile = Profile.from_counts(counts[counts >= cut])
    rows = zip(profile.counts, profile.symbols, strict=True)
    return write(tmp_path / "p.csv", "".join(f"{count},{symbols}\n" for count, symbols in rows))


def test_the_command_says_when_methods_cannot_be_told_apart(tmp_path, capsys):
    jobs.fit(zipf_profile(tmp_path), tmp_path / "m", method="conditional")
    assert main(["evaluate", str(tmp_path / "m")]) == 0
    assert "cannot be told apart" in capsys.readouterr().out
    assert main(["evaluate", str(tmp_path / "m"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert {"npmle", "conditional"} <= {result["best"], *result["tied_with_best"]}
    assert result["methods"][0]["predicted_unseen_mass"] == pytest.approx(
        result["observed_unseen_mass"], rel=0.05
    )


def test_a_method_that_gives_a_held_out_token_nothing_comes_last(tmp_path):
    jobs.fit(zipf_profile(tmp_path), tmp_path / "m", method="empirical")
    last = jobs.evaluate(tmp_path / "m", splits=3)["methods"][-1]
    assert (last["method"], last["log_loss"]) == ("empirical", None)


def test_a_cut_table_is_judged_among_its_listed_symbols(tmp_path):
    jobs.fit(zipf_profile(tmp_path, cut=3), tmp_path / "m", min_count=3)
    result = jobs.evaluate(tmp_path / "m")
    assert result["methods"][-1]["method"] == "empirical"
    assert result["observed_unseen_mass"] is None


def test_a_few_tokens_are_too_few():
    with pytest.raises(InputError, match="too few"):
        compare(Profile([1, 2], [3, 1]), methods_to_compare(Fitting(), None), 0.2, range(5))
