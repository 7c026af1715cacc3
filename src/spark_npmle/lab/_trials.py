"""Running seeded trials of a case, and averaging their losses."""

import math
import os
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing import get_context
from typing import Any

import numpy as np

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._profile import Profile
from spark_npmle.lab._distributions import consecutive, distribution, sample
from spark_npmle.lab._oracles import kl, natural_oracle, separable_oracle
from spark_npmle.local._profiles import fit

Estimator = Callable[[Ints], Floats]

ORACLE = "separable oracle"
ALPHABET_SIZE = 10_000

_TRIALS_A_TASK = 10


@dataclass(frozen=True)
class FitMethod:
    """A function from the counts of all symbols to their probabilities, by a method of `fit`."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, counts: Ints) -> Floats:
        """Fit the method to the counts of a closed alphabet, and return the probabilities."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            model = fit(Profile.from_counts(counts), self.method, counts.size, **self.options)
        return model.probability(counts)


@dataclass(frozen=True)
class Case:
    """One setting of an experiment: a true distribution, a sample size, and the estimators.

    It is the point at `x` in the figure's panel `name`. `truth` is a distribution's name, or its
    probabilities.
    """

    name: str
    x: float
    truth: str | Floats
    size: int
    estimators: Mapping[str, Estimator]
    trials: int
    sampling: str = "poisson"
    # For consecutive sampling.
    text: Ints | None = None


@dataclass(frozen=True)
class LossSummary:
    """One method's mean loss (risk) in one case, its excess over the oracle's, and their errors."""

    case: str
    x: float
    tokens: int
    method: str
    trials: int
    risk: float
    risk_error: float
    regret: float
    regret_error: float


def run_cases(cases: Sequence[Case], seed: int, workers: int) -> list[LossSummary]:
    """Run every case's trials on `workers` processes, and return each method's mean losses.

    Each trial has a seed of its own, so neither the workers nor the other cases change it.
    """
    tasks = [
        (index, range(start, min(start + _TRIALS_A_TASK, case.trials)))
        for index, case in enumerate(cases)
        for start in range(0, case.trials, _TRIALS_A_TASK)
    ]
    losses: list[list[dict[str, float]]] = [[] for _ in cases]
    total, pause = sum(case.trials for case in cases), 0.2 if sys.stderr.isatty() else 30
    from tqdm import tqdm  # Late, since every command imports this module.

    with _pool_map(workers) as mapped, tqdm(total=total, unit="trial", mininterval=pause) as bar:
        results = mapped(_run_trials, [(cases[index], seed, trials) for index, trials in tasks])
        for (index, _), result in zip(tasks, results, strict=True):
            losses[index] += result
            bar.update(len(result))
    return [row for case, each in zip(cases, losses, strict=True) for row in _summaries(case, each)]


@contextmanager
def _pool_map(workers: int) -> Iterator[Callable[..., Any]]:
    """Provide a `map` function that runs on this many processes, and stop them afterwards."""
    if workers == 1:
        yield map
        return
    # The matrices are small, so the workers' BLAS threads would only fight over the cores.
    added = [name for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    pool = ProcessPoolExecutor(workers, mp_context=get_context("spawn"))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
        for name in added:
            del os.environ[name]


def _run_trials(task: tuple[Case, int, range]) -> list[dict[str, float]]:
    """Run some trials of a case, and return each trial's losses by method.

    The task is the case, the experiment's seed, and the trials' numbers.
    """
    case, seed, trials = task
    key = zlib.crc32(f"{case.name} {case.size}".encode())
    return [_trial_losses(case, np.random.default_rng([seed, key, trial])) for trial in trials]


def _trial_losses(case: Case, random: np.random.Generator) -> dict[str, float]:
    """Draw one sample for the case, and return the KL loss of each oracle and estimator on it."""
    truth = case.truth
    if isinstance(truth, str):
        truth = distribution(truth, ALPHABET_SIZE, random)
    if case.text is None:
        counts = sample(truth, case.size, random, case.sampling)
    else:
        counts = consecutive(case.text, case.size)
    losses = {
        ORACLE: kl(truth, separable_oracle(truth, counts, case.size)),
        "natural oracle": kl(truth, natural_oracle(truth, counts)),
    }
    for name, estimator in case.estimators.items():
        try:
            losses[name] = kl(truth, estimator(counts))
        except InputError:  # The method is undefined on this sample.
            losses[name] = math.nan
    return losses


def _summaries(case: Case, losses: list[dict[str, float]]) -> Iterator[LossSummary]:
    """Yield each method's mean loss and mean regret over a case's trials, with standard errors.

    Regret is a method's loss less that of the oracle that knows the true prior, in the same trial.
    """
    oracle = np.array([each[ORACLE] for each in losses])
    for method in losses[0]:
        loss = np.array([each[method] for each in losses])
        risk, regret = mean_and_error(loss), mean_and_error(loss - oracle)
        yield LossSummary(case.name, case.x, case.size, method, loss.size, *risk, *regret)


def mean_and_error(values: Floats) -> tuple[float, float]:
    """Return the values' mean and its standard error, which is NaN if it cannot be computed."""
    known = values.size > 1 and np.isfinite(values).all()
    error = values.std(ddof=1) / math.sqrt(values.size) if known else math.nan
    return float(values.mean()), float(error)
