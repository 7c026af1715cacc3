"""All that decides a model besides its input."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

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
    # The values of --calibrate-on, once they have been read.
    sample: pa.Array | None = field(default=None, compare=False)

    def stored(self) -> JsonObject:
        """Return the options as `model.json` and a corpus's log hold them."""
        modelling = {k: list(v) if isinstance(v, tuple) else v for k, v in self.modelling.items()}
        sample = {} if self.sample is None else {"calibrate_on": _checksum(self.sample)}
        return sample | {
            "tokenizing": self.tokenizing.stored(),
            "modelling": modelling,
            "fitting": vars(self.fitting) | {"prior": self.prior_name},
        }


def _checksum(values: pa.Array) -> str:
    """Return a hash of some values, by which a change of them is noticed."""
    return hashlib.sha256(json.dumps(values.to_pylist()).encode()).hexdigest()[:16]
