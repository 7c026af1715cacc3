"""Ranking methods by their log-loss on held-out tokens."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.core._arrays import Floats
from spark_npmle.core._model import Model
from spark_npmle.core._options import Fitting
from spark_npmle.core._profile import Profile
from spark_npmle.core._splits import Split, thin
from spark_npmle.core.methods._table import METHODS

# The methods that need no option and give every symbol a chance.
_USUAL = (
    "smoothed",
    "npmle",
    "simple-good-turing",
    "modified-good-turing",
    "krichevsky-trofimov",
    "laplace",
)

# With fewer held-out tokens than this, every ranking is noise.
_FEWEST_HELD_OUT = 10


def methods_to_compare(own: Fitting, alphabet_size: int | None) -> dict[str, Fitting]:
    """Return the options of each method to compare, by name: the model's own and the usual ones.

    `own` is the model's options. The usual methods are the NPMLE, its smoothed form, and versions
    of Good-Turing and add-constant. Those that need the alphabet's size or the rare symbols are
    left out if the data lack them. A table without its rare symbols adds plain frequencies.
    """
    names = [name for name in _USUAL if alphabet_size or not METHODS[name].needs_alphabet]
    if own.min_count > 1:
        names = [name for name in names if METHODS[name].bayes] + ["empirical"]
    usual = {name: Fitting(name, alphabet_size, min_count=own.min_count) for name in names}
    return usual | {own.method: replace(own, alphabet_size=alphabet_size, total=None)}


def compare(
    profile: Profile, methods: Mapping[str, Fitting], share: float, seeds: Iterable[Any]
) -> dict[str, Any]:
    """Rank the methods by their log-loss on held-out tokens, and report which tie with the best.

    For each seed, a random `share` of the tokens is held out and every method is fitted to the
    rest.
    """
    if profile.tokens * min(share, 1 - share) < _FEWEST_HELD_OUT:
        raise InputError(f"{profile.tokens} tokens are too few to split and compare methods on.")
    cut = next(iter(methods.values())).min_count
    trials, unseen = [], []
    for seed in seeds:
        split = thin(profile, share, np.random.default_rng(seed))
        trials.append([_held_out_loss(split, fitting) for fitting in methods.values()])
        of_unseen = split.held_out[split.training.counts == 0].sum()
        unseen.append(of_unseen / max(split.held_out.sum(), 1))
    losses, predicted = np.array(trials).transpose(2, 1, 0)

    order = np.argsort(losses.mean(axis=1), kind="stable")
    if not np.isfinite(losses[order[0]]).all():
        raise InputError("No method could be fitted to every training part: the data are too few.")
    ranking = [
        {"method": list(methods)[index]}
        | _difference_from_best(losses[index], losses[order[0]], share)
        | {"predicted_unseen_mass": None if cut > 1 else _finite_or_none(predicted[index].mean())}
        for index in order
    ]
    return {
        "best": ranking[0]["method"],
        "tied_with_best": [each["method"] for each in ranking[1:] if not each["distinguishable"]],
        "observed_unseen_mass": None if cut > 1 else float(np.mean(unseen)),
        "methods": ranking,
    }


def _held_out_loss(split: Split, fitting: Fitting) -> tuple[float, float]:
    """Fit a method to the training part, and return its held-out log-loss and its unseen mass.

    The loss is in nats a token. Both are NaN if the method cannot be fitted.

    If the alphabet's size is unknown, all unseen symbols count as one outcome. If the table omits
    counts below --min-count, only the symbols whose training count reaches that are scored, since
    the others are there because of their held-out tokens.
    """
    counts, held_out = split.training.counts, split.held_out.copy()
    listed = counts >= (0 if fitting.alphabet_size else fitting.min_count)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            model = Model(Profile(counts[listed], split.training.symbols[listed]), fitting)
    except InputError:  # The method is undefined on this training part.
        return math.nan, math.nan
    chances = np.full(counts.size, model.unseen_mass)
    chances[listed] = model.probability(counts[listed])
    if fitting.min_count > 1:
        held_out[~listed] = 0
    loss = -scipy.special.xlogy(held_out, chances).sum() / max(held_out.sum(), 1)
    return float(loss), model.unseen_mass


def _difference_from_best(losses: Floats, best: Floats, share: float) -> dict[str, Any]:
    """Return a method's mean loss, its difference from the best, and whether that is significant.

    `losses` and `best` have one value for each split, which held out this `share` of the tokens.
    The splits share their data, so more of them cannot drive the standard error to zero: Nadeau and
    Bengio's correction adds the ratio of held-out to training size to 1 / splits.
    """
    if not np.isfinite(losses).all():
        undefined = dict.fromkeys(("log_loss", "difference", "standard_error"))
        return undefined | {"distinguishable": True}
    differences = losses - best
    error = differences.std(ddof=1) * math.sqrt(1 / losses.size + share / (1 - share))
    threshold = scipy.special.stdtrit(losses.size - 1, 0.975) * error
    return {
        "log_loss": float(losses.mean()),
        "difference": float(differences.mean()),
        "standard_error": float(error),
        "distinguishable": bool(differences.mean() > max(threshold, 1e-12)),
    }


def _finite_or_none(value: float) -> float | None:
    """Return the value as a float, or None if it is infinite or NaN."""
    return float(value) if math.isfinite(value) else None
