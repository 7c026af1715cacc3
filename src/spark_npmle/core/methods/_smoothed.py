"""The smoothed method: the posterior means of several priors, averaged by their evidence.

The NPMLE spends two parameters on every atom, and so follows noise where the truth is smooth.
Beside it stand smooth priors, which win on words and names, and priors of a few atoms, which win
when the symbols really are of a few kinds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import ZERO, log_tail
from spark_npmle.core._prior import Prior, log_density, posterior_mean
from spark_npmle.core._rule import Rule, Sample, bayes_rule, share_of_singletons
from spark_npmle.core.methods._binned import EXACT_UP_TO, Binned, binned
from spark_npmle.core.methods._spline import spline_fits
from spark_npmle.core.solver._kernel import Kernel
from spark_npmle.core.solver._polish import merge, polish
from spark_npmle.core.solver._solver import Solution, solve

# How abruptly a smooth prior may end at its low side: from Sichel's way to a finite list's.
_SHARPNESS = (1.0, 4.0, 12.0)

# Priors of fewer atoms are tried if the NPMLE has no more than this.
_FEW_ATOMS = 8


@dataclass(frozen=True)
class _Candidate:
    """One of the priors that are averaged, with its posterior means and how well it fits."""

    prior: Prior
    # The posterior mean at the tabulated counts, and the expected share of singletons.
    means: Floats
    singletons: float
    # The log-likelihood, less a nat for each parameter.
    score: float


def smoothed(sample: Sample) -> Rule:
    """Return a rule that averages the posterior means of several priors by their Akaike weights.

    The priors are a smooth one, the NPMLE, and simplifications of that with fewer atoms.
    """
    profile = sample.profile
    solution = solve(profile, sample.cut)
    counts = np.union1d(profile.counts, np.arange(sample.cut, sample.cut + EXACT_UP_TO + 1))
    smooth, log_expected = _smooth_candidate(sample, solution, counts)
    candidates = [smooth]
    for prior in (solution.prior, *_simpler_priors(sample, solution.prior)):
        likelihood = float(profile.symbols @ log_density(prior, profile.counts))
        score = likelihood - _complexity_penalty(prior, counts, log_expected)
        means = posterior_mean(prior, counts)
        candidates.append(_Candidate(prior, means, share_of_singletons(prior), score))

    weights = scipy.special.softmax([each.score for each in candidates])
    means = np.maximum.accumulate(weights @ [each.means for each in candidates])
    singletons = float(weights @ [each.singletons for each in candidates])
    rule = bayes_rule(sample, partial(_interpolated_means, counts, means), singletons)
    return replace(rule, prior=_mixture(candidates, weights), gap=solution.gap)


def _interpolated_means(known: Ints, means: Floats, counts: Ints) -> Floats:
    """Return the posterior mean at any counts, by interpolating the `means` at `known` counts.

    Past the last known count, each further observation adds one.
    """
    result: Floats = np.interp(counts, known, means) + np.maximum(counts - known[-1], 0)
    return result


def _smooth_candidate(
    sample: Sample, solution: Solution, counts: Ints
) -> tuple[_Candidate, Floats]:
    """Fit smooth spline priors to the sample, and average them by their marginal likelihoods.

    The first result is that average, with its posterior means at `counts` and its penalised
    log-likelihood, for comparison with other priors. The second is the log of the number of symbols
    that it expects at each of `counts`. `solution`, the NPMLE, supplies the prior's large atoms.
    """
    data = binned(sample.profile, sample.cut)
    fits = [fit for sharpness in _SHARPNESS for fit in spline_fits(data, sharpness)]
    weights = scipy.special.softmax([fit.evidence for fit in fits])
    masses = weights @ [fit.masses for fit in fits]
    expected = weights @ [fit.expected for fit in fits]
    freedom = weights @ [fit.degrees_of_freedom for fit in fits] - 1

    # Within a bin the density is read off a line through its neighbours'.
    middles, sizes = (data.edges[:-1] + data.edges[1:] - 1) / 2, np.diff(data.edges)
    log_expected = np.interp(np.log1p(counts), np.log1p(middles), np.log(expected[:-1] / sizes))
    observed = sample.profile.symbols_with(counts)
    likelihood = observed @ (log_expected - np.log(expected.sum()))

    singletons = expected[0] / expected.sum() if sample.cut == 1 else 0.0
    means = _smooth_means(data, masses, sample, counts)
    prior = _smooth_prior(data, masses, solution.prior)
    return _Candidate(prior, means, singletons, likelihood - freedom), log_expected


def _smooth_means(data: Binned, masses: Floats, sample: Sample, counts: Ints) -> Floats:
    """Return each count's posterior mean under a smooth prior on the expected count, theta.

    `masses` is the prior's number of symbols at each point of the data's grid.

    It is found by quadrature at small counts. At a large count y it is y + b, where the prior's
    density in log(theta) goes as theta^b.
    """
    slope = np.gradient(np.log(masses / data.widths), data.points)
    shift = np.interp(np.log(np.maximum(counts, 1)), data.points, slope)
    means: Floats = counts + np.clip(shift, -np.sqrt(counts), np.sqrt(counts))
    small = counts <= EXACT_UP_TO
    whole = Prior(np.exp(data.points), masses / masses.sum(), 0, sample.profile.tokens)
    means[small] = posterior_mean(whole, counts[small])
    return means


def _smooth_prior(data: Binned, masses: Floats, npmle: Prior) -> Prior:
    """Return a smooth prior as atoms and weights, the form in which priors are stored.

    Up to an expected count of EXACT_UP_TO, the atoms are the grid's points, weighted in proportion
    to the `masses` that would be listed. Above it the grid is too coarse, so the NPMLE's are used.
    """
    theta = np.exp(data.points)
    listed = masses * np.exp(log_tail(theta, npmle.min_count))
    low, high = theta <= EXACT_UP_TO, npmle.atoms > EXACT_UP_TO
    below = listed[low] / max(listed[low].sum(), ZERO) * npmle.weights[~high].sum()
    atoms = np.concatenate([theta[low], npmle.atoms[high]])
    return replace(npmle, atoms=atoms, weights=np.concatenate([below, npmle.weights[high]]))


def _complexity_penalty(prior: Prior, counts: Ints, log_expected: Floats) -> float:
    """Return the penalty on a discrete prior's log-likelihood for its number of parameters.

    It is a nat for each, and more for a lone atom. `log_expected` is the log of the number of
    symbols that the smooth prior expects at each of `counts`.

    An atom on a lone count gains much likelihood and shows nothing, since a smooth prior could not
    have known where that count would fall. So it also pays for what it gains by its place.
    """
    nearby = np.interp(prior.atoms, counts, log_expected) + np.log1p(2 * np.pi * prior.atoms) / 2
    return float(2 * prior.atoms.size - 1 + np.maximum(-nearby, 0).sum())


def _simpler_priors(sample: Sample, prior: Prior) -> Iterator[Prior]:
    """Yield priors of ever fewer atoms, by merging the two closest atoms and refitting.

    Nothing is yielded if the prior has more than _FEW_ATOMS.
    """
    if not 1 < prior.atoms.size <= _FEW_ATOMS:
        return
    symbols = sample.profile.symbols.astype(float)
    kernel = Kernel(sample.profile.counts, sample.cut)
    atoms, masses = np.maximum(prior.atoms, ZERO), prior.weights * symbols.sum()
    while atoms.size > 1:
        spread = np.diff(np.sqrt(atoms)) ** 2 / (1 / masses[1:] + 1 / masses[:-1])
        group = np.arange(atoms.size) - (np.arange(atoms.size) > spread.argmin())
        atoms, masses = polish(kernel, symbols, *merge(atoms, masses, group))
        yield replace(prior, atoms=atoms, weights=masses / masses.sum())


def _mixture(candidates: list[_Candidate], weights: Floats) -> Prior:
    """Return the weighted mixture of the candidates' priors, without the negligible atoms."""
    atoms = np.concatenate([each.prior.atoms for each in candidates])
    shares = np.concatenate([w * c.prior.weights for w, c in zip(weights, candidates, strict=True)])
    kept = np.repeat(weights > 1e-6, [each.prior.atoms.size for each in candidates])
    distinct, where = np.unique(atoms[kept & (shares > 1e-30)], return_inverse=True)
    merged = np.bincount(where, shares[kept & (shares > 1e-30)])
    return replace(candidates[0].prior, atoms=distinct, weights=merged / merged.sum())
