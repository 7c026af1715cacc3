"""The rule by documents: a factor on the plain probability for each cell, and the unseen mass."""

import math
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._model import Model
from spark_npmle.kinds.documents.maths._baseline import shuffled_unseen
from spark_npmle.kinds.documents.maths._cells import UNSEEN, features
from spark_npmle.kinds.documents.maths._correction import PRIOR_TOKENS, fit_factors, plain_forecast
from spark_npmle.kinds.documents.maths._profile import DocumentProfile, LeftOut, cells_of

# The rule is the plain one with one document, and wholly its own with this many of equal length.
ENOUGH_DOCUMENTS = 5

# An excess of unseen tokens is taken at face value once it is this many times what could fake it.
_CLEAR = 3.0

# No factor, and no share left to the seen symbols, is below this: every probability is positive.
_LEAST = 1e-12


@dataclass(frozen=True, eq=False)
class DocumentRule:
    """A symbol's probability is the plain rule's, times its cell's factor.

    Attributes:
        trust: From 0, where the rule is the plain one, to 1, where there are enough documents.
    """

    factors: Floats
    unseen_mass: float
    unseen_probability: float | None
    trust: float


def fit_documents(plain: Model, profile: DocumentProfile) -> DocumentRule:
    """Fit the correction of the plain model for how symbols are spread over documents.

    The result has the unseen mass of a new document, and a factor on the plain probability for each
    cell of `profile.cells`: a group of symbols with like counts, spread alike over documents.
    """
    left_out, cells, masses = profile.left_out, cells_of(profile.cells), profile.cells["mass"]
    if not (trust := correction_weight(left_out)):
        return DocumentRule(np.ones(len(cells)), plain.unseen_mass, plain.unseen_probability, 0.0)
    unseen = unseen_mass(plain, profile, trust)
    growth = unseen / plain.unseen_mass if plain.unseen_mass else 1.0

    seen = cells[:, 0] != UNSEEN
    coefficients = fit_factors(left_out, plain_forecast(left_out, plain.profile))
    scores = features(cells[seen], profile.documents, left_out=0) @ coefficients
    factors = np.full(len(cells), growth)
    factors[seen] = (1 - unseen) * cell_factors(scores, masses[seen], trust)
    one = plain.unseen_probability and plain.unseen_probability * growth
    if one and plain.alphabet_size is None:  # This bound, too, stays below the rarest symbol's.
        rarest = factors[cells[:, 0] == cells[:, 0].min()].max()
        one = min(one, float(rarest * plain.probability(plain.profile.counts[0])))
    return DocumentRule(factors, unseen, one, trust)


def correction_weight(left_out: LeftOut) -> float:
    """Return how much of the correction by documents to apply to the plain model, from 0 to 1.

    It is 0 with one document, and 1 from ENOUGH_DOCUMENTS of equal length. Documents of unequal
    length count as fewer.
    """
    evidence = left_out.shares * left_out.relevance
    if left_out.documents.sum() < 2:
        return 0.0
    effective = (left_out.documents @ evidence) ** 2 / (left_out.documents @ evidence**2)
    lacking = max(ENOUGH_DOCUMENTS - float(effective), 0) / (ENOUGH_DOCUMENTS - 1)
    return round(1 - lacking**2, 9)


def cell_factors(scores: Floats, masses: Floats, trust: float) -> Floats:
    """Return the factor on the plain probability for each cell, a group of like symbols.

    `scores` are the regression's log corrections, and `masses` the cells' total plain
    probabilities. The factor blends exp(scores), with the weight `trust`, and a constant. It is
    scaled so that the corrected masses sum to 1.
    """
    odds = np.maximum(np.exp(scores - scores.max()), _LEAST)
    factors: Floats = trust * odds / (masses @ odds) + (1 - trust) / masses.sum()
    return factors


def unseen_mass(plain: Model, profile: DocumentProfile, trust: float) -> float:
    """Return the probability that a new document's token is of an unseen symbol.

    It is the plain model's unseen mass, raised toward the share of unseen tokens in left-out
    documents. It is raised less if `trust`, from 0 to 1, says that documents are few, or if the
    excess could come from noise or from the smaller size of the remaining text.
    """
    if not plain.unseen_mass:
        return 0.0
    left_out = profile.left_out
    weights = left_out.sizes * left_out.relevance
    each = [shuffled_unseen(plain.profile, share) for share in left_out.shares]
    shuffled = float(np.average(each, weights=weights))
    tokens = float(weights.sum()) + PRIOR_TOKENS
    observed = float(left_out.relevance @ left_out.unseen + PRIOR_TOKENS * shuffled) / tokens
    noise = math.sqrt(max(shuffled * (1 - shuffled), 0) / tokens)
    uncertainty = abs(shuffled - plain.unseen_mass) + noise + _LEAST
    confidence = float(np.clip((observed - shuffled - noise) / (_CLEAR * uncertainty), 0, 1))
    excess = trust * confidence * max(min(observed, 1 - _LEAST) - plain.unseen_mass, 0)
    if plain.alphabet_size is not None:
        # A left-out document drew on the symbols that are unseen now, and on its own as well.
        zeros, alone = plain.profile.symbols_with(0), profile.of_spreads.symbols_with(1)
        excess *= float(zeros / (zeros + alone * np.average(left_out.shares, weights=weights)))
    return plain.unseen_mass + excess
