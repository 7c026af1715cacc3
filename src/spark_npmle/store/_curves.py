"""The discovery curve of a stored model, of any kind."""

import numpy as np

from spark_npmle.core._forecast import DiscoveryCurve, Spreads
from spark_npmle.kinds.documents._tables import read_document_profile
from spark_npmle.store._models import StoredModel


def discovery_curve(stored: StoredModel) -> DiscoveryCurve:
    """Return the curve of the model's spreads if it has them, and otherwise of its counts.

    Raises:
        InputError: The model allows no forecast.
    """
    model = stored.metadata
    size = model["alphabet_size"]
    if model.get("kind") != "documents":
        return DiscoveryCurve(stored.rule()[0], size, model["fitting"]["min_count"])
    profile = read_document_profile(stored)
    documents, tokens = profile.left_out.documents, profile.left_out.sizes
    # The mean square of a document's length over the mean length.
    square = profile.documents * np.sum(tokens**2 / documents) / tokens.sum() ** 2
    unevenness = float(np.sqrt(max(square - 1, 0)))
    spreads = Spreads(profile.documents, model["tokens"], model["unseen_mass"], unevenness)
    return DiscoveryCurve(profile.of_spreads, size, spreads=spreads)
