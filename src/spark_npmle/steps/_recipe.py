"""All that decides a model besides its input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spark_npmle.core._options import Fitting
from spark_npmle.store._json import JsonObject
from spark_npmle.text._options import Tokenizing

# The options of every kind of model, by name. They decide which kind is made.
Modelling = Mapping[str, Any]


@dataclass(frozen=True)
class Recipe:
    """How symbols are found, which kind of model is made of them, and how it is fitted."""

    tokenizing: Tokenizing = field(default_factory=Tokenizing)
    modelling: Modelling = field(default_factory=dict)
    fitting: Fitting = field(default_factory=Fitting)
    has_vocabulary: bool = False
    drop_unknown: bool = False
    # Where `fitting.prior` came from, once it has been read.
    prior_name: str | None = None

    def stored(self) -> JsonObject:
        """Return the options as `model.json` and a corpus's log hold them."""
        modelling = {k: list(v) if isinstance(v, tuple) else v for k, v in self.modelling.items()}
        return {
            "tokenizing": self.tokenizing.stored(),
            "modelling": modelling,
            "fitting": vars(self.fitting) | {"prior": self.prior_name},
        }
