"""Learning from the left-out documents how far the plain rule errs in each cell."""

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._profile import Profile
from spark_npmle.kinds.documents.maths._baseline import shuffled_rates
from spark_npmle.kinds.documents.maths._cells import SHAPE_STEPS
from spark_npmle.kinds.documents.maths._profile import LeftOut

# The plain rule weighs as much as this many tokens of evidence against it.
PRIOR_TOKENS = 50.0

# Newton's method stops when a step promises less than this many nats a token.
_TOLERANCE = 1e-13
_MOST_STEPS = 100


def plain_forecast(left_out: LeftOut, profile: Profile) -> Floats:
    """Return how many left-out tokens each group of symbols would get if documents did not matter.

    There is a row for each bin of document lengths, and a column for each group (cell). It is what
    a model of counts alone expects of `left_out.tokens`, up to a factor for each row.
    """
    rates = [shuffled_rates(profile, share, left_out.cells[:, 0]) for share in left_out.shares]
    forecast: Floats = left_out.exposure * rates
    return forecast


def fit_factors(left_out: LeftOut, forecast: Floats) -> Floats:
    """Fit the regression that predicts log corrections to probabilities; return its coefficients.

    For each cell, a group of symbols that are spread alike over documents, it compares the tokens
    in left-out documents with `forecast`, what counts alone would predict. Tokens that repeat
    within a document are fewer observations than they seem, so they weigh less.
    """
    mean_burst = np.exp((left_out.cells[:, 2] / SHAPE_STEPS) ** 2)
    weights = np.outer(left_out.relevance, 1 / np.sqrt(mean_burst))
    return _regress(left_out.features, weights * left_out.tokens, weights * forecast)


def _regress(terms: Floats, observed: Floats, expected: Floats) -> Floats:
    """Return the coefficients of a multinomial ridge regression, shrunk if they gain little.

    Each row of `observed` is multinomial over the columns, with odds `expected` times exp(terms @
    coefficients). `terms` has a row of features for each column.
    """
    rows = (observed.sum(axis=1) > 0) & (expected.sum(axis=1) > 0)
    observed, expected = observed[rows], expected[rows]
    totals, target = observed.sum(axis=1), observed.sum(axis=0)

    def loss_and_chances(coefficients: Floats) -> tuple[float, Floats]:
        """Return the penalised negative log-likelihood, and each row's probabilities."""
        scores = terms @ coefficients
        scores -= scores.max()
        odds = expected * np.exp(np.maximum(scores, -600))
        sums = odds.sum(axis=1)
        penalty = PRIOR_TOKENS / 2 * coefficients @ coefficients
        return float(totals @ np.log(sums) - target @ scores + penalty), odds / sums[:, None]

    coefficients = np.zeros(terms.shape[1])
    loss, chances = loss_and_chances(coefficients)
    plain_loss = loss
    for _ in range(_MOST_STEPS):
        fitted, means = totals @ chances, chances @ terms
        slope = (fitted - target) @ terms + PRIOR_TOKENS * coefficients
        curvature = (terms.T * fitted) @ terms - (means.T * totals) @ means
        inverse = np.linalg.pinv(curvature + PRIOR_TOKENS * np.eye(slope.size), hermitian=True)
        step = inverse @ slope
        while slope @ step > _TOLERANCE * totals.sum():
            trial = loss_and_chances(coefficients - step)
            if trial[0] < loss:
                break
            step /= 2
        else:
            break
        coefficients, (loss, chances) = coefficients - step, trial
    # As James and Stein do: noise alone would gain half a nat for each degree of freedom.
    freedom, gain = float(np.sum(inverse * curvature)), plain_loss - loss
    return coefficients * (1 - freedom / gain if gain > max(freedom, 0) else 0.0)
