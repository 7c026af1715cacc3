"""The model directory: `probabilities/`, `rule.parquet` and, written last, `model.json`."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats
from spark_npmle.core._model import Model
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.store._files import Location
from spark_npmle.store._json import Document, read_document, write_document
from spark_npmle.store._staging import Kind

PROBABILITIES, RULE, METADATA = "probabilities", "rule.parquet", "model.json"
MODEL = Kind("a model", METADATA, (PROBABILITIES, RULE))

_KEYS = ("method", "tokens", "symbols_seen", "unseen_mass", "fitting", "tokenizing", "prior")


@dataclass(frozen=True)
class StoredModel:
    location: Location
    metadata: Document

    @property
    def probabilities(self) -> Location | None:
        """None for a model that was fitted to a profile alone."""
        return self.location / PROBABILITIES if self.metadata["tokenizing"] else None

    @property
    def prior(self) -> Prior | None:
        stored = self.metadata["prior"]
        if stored is None:
            return None
        atoms, weights = np.array(stored["atoms"]), np.array(stored["weights"])
        return Prior(atoms, weights, stored["min_count"], stored["tokens"])

    def rule(self) -> tuple[Profile, Floats]:
        """The profile, and the probability at each of its counts."""
        try:
            table = pq.ParquetFile(pa.BufferReader((self.location / RULE).read())).read()
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self.location / RULE} is missing or damaged: {error}") from error
        counts, symbols, probability = (column.to_numpy() for column in table.columns)
        return Profile(counts, symbols), probability


def read_model(location: Location) -> StoredModel:
    return StoredModel(location, read_document(location / METADATA, _KEYS))


def write_model(location: Location, model: Model, **details: Any) -> None:
    write_stored(location, rule_table(model), describe(model) | details)


def write_stored(location: Location, rule: bytes, metadata: Document) -> None:
    """Write the rule and then the metadata, which marks the directory as whole."""
    (location / RULE).write(rule)
    write_document(location / METADATA, metadata)


def rule_table(model: Model) -> bytes:
    counts, symbols = model.profile.counts, model.profile.symbols
    table = pa.table(
        {"count": counts, "symbols": symbols, "probability": model.probability(counts)}
    )
    buffer = io.BytesIO()
    pq.write_table(table, buffer)
    return buffer.getvalue()


def describe(model: Model) -> Document:
    prior = model.prior and {
        "atoms": model.prior.atoms.tolist(),
        "weights": model.prior.weights.tolist(),
        "min_count": model.prior.min_count,
        "tokens": model.prior.tokens,
    }
    return {
        "method": model.method,
        "tokens": model.profile.tokens,
        "symbols_seen": model.profile.symbols_seen,
        "alphabet_size": model.alphabet_size,
        "unseen_mass": model.unseen_mass,
        "unseen_probability": model.unseen_probability,
        "gap": model.gap,
        "log_likelihood": model.log_likelihood,
        "prior": prior,
    }


def unlisted_probability(metadata: Document) -> float | None:
    """Of a symbol that is not in the table. If that lists a whole alphabet, there is no such."""
    complete = metadata["alphabet_size"] == metadata["symbols_listed"]
    return None if complete else metadata["unseen_probability"]


def known_unseen_mass(metadata: Document) -> float | None:
    """None for a cut table without a total: its 0 says only that the listed symbols sum to 1."""
    fitting = metadata["fitting"]
    unknown = fitting["min_count"] > 1 and fitting["total"] is None
    return None if unknown else metadata["unseen_mass"]
