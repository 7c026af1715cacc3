"""Mixtures, against the weighted mean of their models' probabilities, word by word."""

import gzip
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from spark_npmle import InputError, jobs
from spark_npmle.cli import main
from spark_npmle.kinds.backoff.maths._mixture import normalised

from naive_backoff import WORDS, Arpa, exported, language, scored, text
from support import ROOT, write

pytestmark = [
    pytest.mark.usefixtures("embedded"),
    pytest.mark.filterwarnings("ignore:The counts give no", "ignore:.*new to the model"),
]


def model_of(tmp_path, name, lines, **options):
    source, model = text(tmp_path / "in.txt", lines), tmp_path / name
    jobs.estimate(source, model, overwrite=True, method="kneser-ney", **WORDS, **options)
    return model


class WordByWord:
    def __init__(self, models):
        self.members = [Arpa(exported(model).read_text()) for model in models]
        self.words = set().union(*(each.words for each in self.members))

    def probabilities(self, context, word):
        """Each model's. Half of its <unk> is shared among the words that only the others have."""
        result = []
        for each in self.members:
            probability, lacking = (
                each.probability(each.known(context), *each.known([word])),
                len(self.words - each.words),
            )
            if lacking and each.known([word]) == ("<unk>",):
                probability /= 2 * (lacking if word in self.words - {"<unk>"} else 1)
            result.append(probability)
        return result

    def of_lines(self, lines):
        sentences = [["<s>", *line.split(), "</s>"] for line in lines]
        places = [(each[:at], each[at]) for each in sentences for at in range(1, len(each))]
        return np.array([self.probabilities(*place) for place in places])


def assert_sums_to_one(arpa, contexts):
    for context in contexts:
        assert sum(arpa.probability(context, word) for word in arpa.words) == pytest.approx(1, 1e-5)


def corpora(letters):
    sentence = st.lists(st.sampled_from([*letters, "<unk>"]), min_size=1, max_size=6).map(" ".join)
    return st.tuples(st.lists(sentence, min_size=2, max_size=12), st.integers(2, 4))


@settings(max_examples=6)
@given(
    parts=st.tuples(corpora("aabc"), corpora("abde"), corpora("ab")),
    weights=st.lists(st.integers(1, 5), min_size=2, max_size=3),
    size=st.sampled_from([20, 1000]),
)
def test_each_ngram_of_the_union_has_the_mean_probability(
    tmp_path, shard_size, parts, weights, size
):
    shard_size(size)
    models = [
        model_of(tmp_path, f"m{at}", lines, order=order)
        for at, (lines, order) in enumerate(parts[: len(weights)])
    ]
    result = jobs.mix(models, tmp_path / "model", weights=weights, overwrite=True)
    naive, arpa = WordByWord(models), Arpa(exported(tmp_path / "model").read_text())
    assert arpa.listed.keys() == set().union(*(each.listed for each in naive.members))
    assert sum(result["ngrams"]) == len(arpa.listed)
    for (*context, word), found in arpa.listed.items():
        expected = np.average(naive.probabilities(context, word), weights=weights)
        assert found == pytest.approx(expected, rel=1e-5)
    assert_sums_to_one(arpa, [(), *arpa.backoff])
    asked = [line for lines, _ in parts for line in lines]
    expected = [sum(arpa.log_probabilities(line.split())) for line in asked]
    assert scored(tmp_path, asked)[1]["log_probability"] == pytest.approx(expected, rel=1e-5)


def test_fitted_weights_are_the_best_and_the_mixture_beats_each_model(tmp_path, shard_size, capsys):
    shard_size(1500)
    models = [model_of(tmp_path, f"m{at}", language(1, 600, grammar=at), order=3) for at in (0, 1)]
    sample, new = (language(seed, 100) + language(seed + 1, 50, grammar=1) for seed in (2, 4))
    file = text(tmp_path / "sample.txt", sample)
    weights, naive = (
        jobs.mix(models, tmp_path / "model", calibrate_on=file)["weights"],
        WordByWord(models),
    )
    each = naive.of_lines(sample)
    best = minimize_scalar(lambda w: -np.log(each @ [w, 1 - w]).sum(), bounds=(0, 1)).x
    assert weights == pytest.approx([best, 1 - best], abs=1e-4)

    summary, rows = scored(tmp_path, new)
    exact = math.exp(-np.log(naive.of_lines(new) @ weights).mean())
    assert summary["perplexity"] == pytest.approx(exact, rel=0.02)
    assert all(
        summary["perplexity"] < scored(tmp_path, new, m.name)[0]["perplexity"] for m in models
    )
    reader = pytest.importorskip("kenlm").Model(str(exported(tmp_path / "model")))
    theirs = [reader.score(line) * math.log(10) for line in new]
    assert rows["log_probability"] == pytest.approx(theirs, rel=1e-5)

    assert main(["show", str(tmp_path / "model")]) == 0
    jobs.report(tmp_path / "model", tmp_path / "report.html")
    for page in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert f"a mixture with the weights {weights[0]:.3g}" in page
    with pytest.raises(InputError, match="needs the counts of one text"):
        jobs.forecast(tmp_path / "model")


def test_padded_models_and_files_with_gaps_give_a_whole_model(tmp_path, shard_size):
    shard_size(300)
    padded = model_of(
        tmp_path, "padded", language(2, 50), order=2, alphabet_size=9999, normalize=False
    )
    content = gzip.decompress((ROOT / "tests/fixtures/arpa/lmplz.arpa.gz").read_bytes()).decode()
    header, unigrams, bigrams, *rest = content.split("\n\n")
    listed = f"ngram 2={bigrams.count(chr(10))}"
    gaps = "\n\n".join([header.replace(listed, "ngram 2=0"), unigrams, *rest])
    jobs.import_(write(tmp_path / "gaps.arpa", gaps), tmp_path / "imported")
    jobs.mix([padded, tmp_path / "imported"], tmp_path / "model", weights=[1, 1])
    arpa = Arpa(exported(tmp_path / "model").read_text())
    assert all(g[1:] in arpa.listed and g[:-1] in arpa.listed for g in arpa.listed if len(g) > 1)
    assert_sums_to_one(arpa, [(), *list(arpa.backoff)[::20]])


def test_a_context_that_leaves_nothing_over_still_sums_to_one():
    context, lower = np.array([0, 0, 1, 1, 2]), np.array([0.5, 0.5, 0.2, 0.3, 0.6])
    probability, backoff = normalised(context, np.array([0.3, 0.3, 0.7, 0.7, 0.2]), lower)
    assert probability == pytest.approx([0.5, 0.5, 0.5, 0.5, 0.2])
    assert backoff == pytest.approx([1, 0, 2], abs=1e-9)
    assert backoff.all()


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, math.nan], [1, math.inf]])
def test_weights_that_make_no_mixture_are_refused(tmp_path, weights):
    models = [model_of(tmp_path, name, [name], order=2) for name in "ab"]
    with pytest.raises(InputError, match="--weights"):
        jobs.mix(models, tmp_path / "model", weights=weights)
