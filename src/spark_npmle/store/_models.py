"""The model directory: `probabilities/`, `rule.parquet` and, written last, `model.json`."""

import hashlib
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spark_npmle._errors import InputError, raise_unless_files_fault
from spark_npmle.core._arrays import Floats
from spark_npmle.core._model import Model
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.storage._location import Location
from spark_npmle.store._json import JsonObject, read_json, write_json

PROBABILITIES, RULE, METADATA = "probabilities", "rule.parquet", "model.json"
# In a corpus, the sum of the batches, where `probabilities` does not hold all of it.
COUNTS = "counts"

# A model's copy of --tokenizer-file; and in a corpus, the values of --calibrate-on.
TOKENIZER, SAMPLE = "tokenizer", "sample.parquet"

_KEYS = ("method", "tokens", "symbols_seen", "unseen_mass", "fitting", "tokenizing", "prior")


@dataclass(frozen=True)
class StoredModel:
    """A model directory, and the content of its `model.json`."""

    location: Location
    metadata: JsonObject

    @property
    def probabilities(self) -> Location | None:
        """Where the table of symbols is, or None if the model was fitted to a profile alone."""
        return self.location / PROBABILITIES if self.metadata["tokenizing"] else None

    @property
    def table_rows(self) -> dict[str, int]:
        """The number of rows in each table, by name. Format 1 has only the one."""
        rows: dict[str, int] = self.metadata.get("tables", {})
        return rows or {PROBABILITIES: self.metadata["symbols_listed"]}

    @property
    def prior(self) -> Prior | None:
        """The fitted prior, or None if the method has none."""
        stored = self.metadata["prior"]
        if stored is None:
            return None
        atoms, weights = np.array(stored["atoms"]), np.array(stored["weights"])
        return Prior(atoms, weights, stored["min_count"], stored["tokens"])

    def require_symbols(self) -> None:
        """Raise an InputError if the model has no table of symbols to score by."""
        if self.probabilities is None:
            raise InputError(
                f"{self.location} was fitted to a profile, so it has no symbols to score by."
            )

    def file(self, name: str) -> bytes:
        """Return the bytes of a file in the model's directory, refusing one that is missing."""
        try:
            return (self.location / name).read()
        except OSError as error:
            raise_unless_files_fault(error)
            raise InputError(f"{self.location / name} is missing or damaged: {error}") from error

    def small_files(self, names: Iterable[str]) -> dict[str, bytes]:
        """Return the bytes of these files by name, and of any copy of --tokenizer-file."""
        files = {name: self.file(name) for name in names}
        if checksum := (self.metadata["tokenizing"] or {}).get("subwords"):
            files[TOKENIZER] = self.file(TOKENIZER)
            if hashlib.sha256(files[TOKENIZER]).hexdigest() != checksum:
                raise InputError(f"{self.location / TOKENIZER} is damaged: its bytes have changed.")
        return files

    def columns(self, name: str) -> dict[str, NDArray[Any]]:
        """Return the columns of one of the small parquet files."""
        try:
            return _parquet_columns(self.file(name))
        except (OSError, pa.ArrowException) as error:
            raise_unless_files_fault(error)
            raise InputError(f"{self.location / name} is missing or damaged: {error}") from error

    def rule(self) -> tuple[Profile, Floats]:
        """Return the profile, and the probability at each of its counts."""
        return _rule_from_columns(self.columns(RULE))


def read_rule(content: bytes) -> tuple[Profile, Floats]:
    """Return the profile, and the probability at each count, from the bytes of `rule.parquet`."""
    return _rule_from_columns(_parquet_columns(content))


def _rule_from_columns(columns: Mapping[str, NDArray[Any]]) -> tuple[Profile, Floats]:
    """Return the profile, and the probability at each count, from `rule.parquet`'s columns."""
    return Profile(columns["count"], columns["symbols"]), columns["probability"]


def _parquet_columns(content: bytes) -> dict[str, NDArray[Any]]:
    """Return the columns of a parquet file's bytes as arrays, by name."""
    table = pq.ParquetFile(pa.BufferReader(content)).read()
    return {name: table[name].to_numpy() for name in table.column_names}


def read_model(location: Location) -> StoredModel:
    """Open a model directory by reading its `model.json`."""
    return StoredModel(location, read_json(location / METADATA, _KEYS))


def write_stored(location: Location, files: Mapping[str, bytes], metadata: JsonObject) -> None:
    """Write a model's small files and then its metadata, which marks the directory as whole."""
    for name, content in files.items():
        (location / name).write(content)
    tokenizing = metadata["tokenizing"] and dict(metadata["tokenizing"])
    if TOKENIZER in files:
        tokenizing.pop("content", None)
    write_json(location / METADATA, metadata | {"tokenizing": tokenizing})


def with_tokenizer(metadata: JsonObject, files: Mapping[str, bytes]) -> JsonObject:
    """Return a model's metadata as it is held while the model is open.

    Its `tokenizing` then has the bytes of any --tokenizer-file, as `content`.
    """
    if TOKENIZER not in files:
        return metadata
    return metadata | {"tokenizing": metadata["tokenizing"] | {"content": files[TOKENIZER]}}


def rule_table(model: Model) -> bytes:
    """Return the bytes of a model's `rule.parquet`: its profile, and each count's probability."""
    return rule_bytes(model.profile, model.probability(model.profile.counts))


def rule_bytes(profile: Profile, probability: Floats) -> bytes:
    """Return the content of `rule.parquet`, given the probability at each count."""
    counts, symbols = profile.counts, profile.symbols
    return parquet_bytes({"count": counts, "symbols": symbols, "probability": probability})


def parquet_bytes(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """Return these columns as the bytes of a parquet file."""
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


def describe_fit(model: Model) -> JsonObject:
    """Return what `model.json` says of a fit."""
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


def unlisted_probability(metadata: JsonObject) -> float | None:
    """Return the probability of a symbol that is not in the table, if there can be one."""
    complete = metadata["alphabet_size"] == metadata["symbols_listed"]
    return None if complete else metadata["unseen_probability"]


def known_unseen_mass(metadata: JsonObject) -> float | None:
    """Return the unseen mass, or None for a cut table without a total, whose 0 means unknown."""
    fitting = metadata["fitting"]
    unknown = fitting["min_count"] > 1 and fitting["total"] is None
    return None if unknown else metadata["unseen_mass"]
