"""A model by documents, as far as a symbol's count alone can tell."""

import numpy as np
from numpy.typing import ArrayLike

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats
from spark_npmle.core._forecast import Forecast
from spark_npmle.core._model import Model


class DocumentModel(Model):
    """The plain model with a new document's unseen mass, and the seen scaled to the rest."""

    def __init__(self, plain: Model, unseen_mass: float, unseen_probability: float | None) -> None:
        vars(self).update(vars(plain))
        self.unseen_mass, self.unseen_probability = unseen_mass, unseen_probability
        self._plain = plain

    def probability(self, counts: ArrayLike) -> Floats:
        """Return the probability of a symbol with each of these counts, and an unknown spread."""
        seen = self._plain.probability(counts) * (1 - self.unseen_mass)
        scaled = seen / (1 - self._plain.unseen_mass)
        return np.where(np.asarray(counts) == 0, self.unseen_probability or 0.0, scaled)

    def forecast(
        self, times: ArrayLike | None = None, *, unseen_mass: float | None = None
    ) -> list[Forecast]:
        """Refuse, since counts alone would forecast too few new symbols."""
        raise InputError(
            "A model by documents forecasts from its spreads. Write it to a directory, and give "
            "that to spark_npmle.jobs.forecast."
        )
