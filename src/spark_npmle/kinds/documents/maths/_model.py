"""A model by documents, for callers who know a symbol's count and not its spread."""

import numpy as np
from numpy.typing import ArrayLike

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats
from spark_npmle.core._forecast import Forecast
from spark_npmle.core._model import Model


class DocumentModel(Model):
    """A plain model, rescaled to have the unseen mass that is expected of a new document."""

    def __init__(self, plain: Model, unseen_mass: float, unseen_probability: float | None) -> None:
        """Copy the plain model, with this probability for all unseen symbols and for one."""
        vars(self).update(vars(plain))
        self.unseen_mass, self.unseen_probability = unseen_mass, unseen_probability
        self._plain = plain

    def probability(self, counts: ArrayLike) -> Floats:
        """Return the probability of a symbol with each of these counts, from the count alone.

        A seen symbol gets its plain probability, rescaled to leave room for a new document's unseen
        mass. How many documents hold it is ignored. A count of 0 gets `unseen_probability`, or 0.

        Args:
            counts: One count, or an array of counts of any shape, which the result has too.
        """
        seen = self._plain.probability(counts) * (1 - self.unseen_mass)
        scaled = seen / (1 - self._plain.unseen_mass)
        return np.where(np.asarray(counts) == 0, self.unseen_probability or 0.0, scaled)

    def forecast(
        self, times: ArrayLike | None = None, *, unseen_mass: float | None = None
    ) -> list[Forecast]:
        """Raise InputError, since counts alone would forecast too few new symbols.

        Args:
            times: Ignored.
            unseen_mass: Ignored.
        """
        raise InputError(
            "A model by documents forecasts from its spreads. Write it to a directory, and give "
            "that to spark_npmle.jobs.forecast."
        )
