"""The paper's experiments, as lists of cases."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.core.solver._solver import solve
from spark_npmle.lab._distributions import DISTRIBUTIONS, sample
from spark_npmle.lab._oracles import regularised_bayes
from spark_npmle.lab._trials import ALPHABET_SIZE, Case, Estimator, FitMethod

TRIALS = 200
POPULATION_TRIALS = 20

SAMPLE_SIZES = (1_000, 3_000, 10_000, 20_000, 50_000)
TEXT_RATIOS = (0.1, 0.2, 0.5, 1.0)
CONSECUTIVE_RATIOS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1.0)
POPULATION_RATIOS = (1e-4, 1e-3, 1e-2, 1e-1)
PRETRAINED_RATIO = 0.2

# The paper's experiments leave tau out.
MAIN: dict[str, Estimator] = {
    "modified-good-turing": FitMethod("modified-good-turing"),
    "simple-good-turing": FitMethod("simple-good-turing"),
    "npmle": FitMethod("npmle", {"tau": 0}),
    "smoothed": FitMethod("smoothed"),
}
ADD_CONSTANT = {name: FitMethod(name) for name in ("laplace", "krichevsky-trofimov")}


def synthetic(trials: int | None, sampling: str) -> list[Case]:
    """Return the experiment's cases for each synthetic distribution at each sample size."""
    estimators = ADD_CONSTANT | MAIN | {"npmle, tau = 1/k": FitMethod("npmle")}
    return [
        Case(name, size, name, size, estimators, trials or TRIALS, sampling)
        for name in DISTRIBUTIONS
        for size in SAMPLE_SIZES
    ]


def _sample_case(
    name: str,
    counts: Ints,
    ratio: float,
    estimators: Mapping[str, Estimator],
    trials: int,
    sampling: str,
) -> Case:
    """Return a case that samples with replacement from a population with these counts.

    The population's frequencies are the truth, and a sample is `ratio` times its size.
    """
    size = max(round(ratio * counts.sum()), 1)
    return Case(name, ratio, counts / counts.sum(), size, estimators, trials, sampling)


def text(texts: Mapping[str, Ints], trials: int | None, sampling: str) -> list[Case]:
    """Return the experiment's cases for each text: random samples, and its opening tokens.

    `texts` maps each title to its tokens, as symbols' numbers.
    """
    cases = []
    for title, words in texts.items():
        at = partial(_sample_case, counts=np.bincount(words), estimators=MAIN, sampling=sampling)
        cases += [at(f"{title}, random", ratio=r, trials=trials or TRIALS) for r in TEXT_RATIOS]
        # The start of a text is the same in every trial.
        starts = (at(f"{title}, consecutive", ratio=r, trials=1) for r in CONSECUTIVE_RATIOS)
        cases += [replace(case, text=words) for case in starts]
    return cases


def population(tables: Mapping[str, Ints], trials: int | None, sampling: str) -> list[Case]:
    """Return the experiment's cases for random samples of several sizes from tables of counts."""
    estimators = MAIN | {"conditional": FitMethod("conditional", {"tau": 0})}
    return [
        _sample_case(title, counts, ratio, estimators, trials or POPULATION_TRIALS, sampling)
        for title, counts in tables.items()
        for ratio in POPULATION_RATIOS
    ]


def pretrained(
    train: Ints, texts: Mapping[str, Ints], trials: int | None, sampling: str
) -> list[Case]:
    """Return the cases that try a prior fitted to the text `train` on samples of other texts."""
    prior = solve(Profile.from_counts(np.bincount(train)), cut=0).prior
    estimators: dict[str, Estimator] = {
        **MAIN,
        "pretrained, the paper's rule": partial(_pretrained_as_in_paper, prior),
        **{
            f"pretrained, {by}": FitMethod("pretrained", {"prior": prior, "scaling": by, "tau": 0})
            for by in ("sample-size", "mean-count")
        },
    }
    return [
        _sample_case(
            title, np.bincount(words), PRETRAINED_RATIO, estimators, trials or TRIALS, sampling
        )
        for title, words in texts.items()
    ]


def _pretrained_as_in_paper(prior: Prior, counts: Ints) -> Floats:
    """Return each symbol's probability under a pretrained prior, as the paper computes it.

    The prior is scaled by sample size. A count to which it gives a probability below (tokens *
    symbols)^-5, the paper's rho, has its posterior mean moved toward count + 1.
    """
    tokens = int(counts.sum())
    scaled = replace(prior, atoms=prior.atoms * tokens / prior.tokens)
    return regularised_bayes(scaled, counts, rho=float(tokens * counts.size) ** -5)


def smoothing(texts: Mapping[str, Ints], seed: int) -> dict[str, tuple[Floats, Ints]]:
    """Return the true probabilities and one sample's counts, for Zipf's law and for each text.

    Each pair is a panel of the plot that compares the methods' probabilities with the truth. A
    text's word frequencies are its truth, and its sample is about a tenth of its length.
    """
    random = np.random.default_rng(seed)
    zipf = np.arange(1, ALPHABET_SIZE + 1) ** -0.5
    truths = {"zipf-0.5": (zipf / zipf.sum(), 15_000)}
    for title, words in texts.items():
        truths[f"{title}, 10%"] = (np.bincount(words) / words.size, words.size // 10)
    return {name: (truth, sample(truth, size, random)) for name, (truth, size) in truths.items()}


def smoothing_rules(counts: Ints) -> dict[str, Floats]:
    """Return, for each method, the probability that it gives a symbol of each distinct count."""
    estimators = {name: FitMethod(name) for name in ("laplace", "good-turing")} | MAIN
    _, firsts = np.unique(counts, return_index=True)
    return {name: estimator(counts)[firsts] for name, estimator in estimators.items()}
