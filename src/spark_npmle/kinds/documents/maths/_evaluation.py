"""What the rule by documents gains over the plain one, on the documents that were left out."""

from typing import Any

import numpy as np
import scipy

from spark_npmle.core._model import Model
from spark_npmle.kinds.documents.maths._correction import fit_factors, plain_forecast
from spark_npmle.kinds.documents.maths._profile import DocumentProfile
from spark_npmle.kinds.documents.maths._rule import cell_factors, correction_weight, unseen_mass


def compare_with_plain(plain: Model, profile: DocumentProfile) -> dict[str, Any] | None:
    """Return how much better the model by documents predicts left-out documents than `plain`.

    The result has the fall in log-loss, in nats a token, and the unseen share as observed and as
    each model predicts it. All unseen symbols count as one outcome. With one document there is none
    to leave out, and the result is None.
    """
    left_out = profile.left_out
    if not (trust := correction_weight(left_out)):
        return None
    tokens = left_out.relevance @ left_out.sizes
    observed = float(left_out.relevance @ left_out.unseen / tokens)
    predicted = unseen_mass(plain, profile, trust)
    on_unseen = 0.0
    if predicted != plain.unseen_mass:
        on_unseen = _log_loss(observed, plain.unseen_mass) - _log_loss(observed, predicted)

    forecast = plain_forecast(left_out, plain.profile)
    scores = left_out.features @ fit_factors(left_out, forecast)
    on_seen = sum(
        float(weight * found @ np.log(cell_factors(scores, masses / masses.sum(), trust)) / tokens)
        for weight, found, masses in zip(left_out.relevance, left_out.tokens, forecast, strict=True)
    )
    return {
        "gain": round(on_unseen + on_seen, 12),
        "gain_on_unseen": on_unseen,
        "gain_on_seen": on_seen,
        "observed_unseen_mass": observed,
        "predicted_unseen_mass": predicted,
        "plain_unseen_mass": plain.unseen_mass,
    }


def _log_loss(observed: float, predicted: float) -> float:
    """Return the mean log-loss of predicting the rate `predicted` for events of rate `observed`."""
    return -float(
        scipy.special.xlogy(observed, predicted) + scipy.special.xlog1py(1 - observed, -predicted)
    )
