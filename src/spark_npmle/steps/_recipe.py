"""All that decides a model besides its input."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._options import build, option
from spark_npmle.core._options import BACKOFF_METHODS, NEEDS_ORDER, Fitting
from spark_npmle.store._json import JsonObject
from spark_npmle.text._options import Tokenizing

_HIGHEST_ORDER = 10


@dataclass(frozen=True)
class Modelling:
    """Kind of model"""

    documents: str | None = option(
        None,
        str,
        "predict new documents, each of which is one of these",
        metavar="UNIT",
        choices=("file", "row", "block", "batch"),
    )
    document_column: str | None = option(
        None, str, "predict new documents: the rows that share a value here", metavar="C"
    )
    order: int | None = option(
        None, int, "make a language model of each token given the N - 1 before", metavar="N"
    )
    prune: tuple[int, ...] = option(
        (),
        int,
        "language models: by order, drop n-grams with at most this count",
        metavar="C",
        minimum=0,
        repeated=True,
        several=True,
    )

    def __post_init__(self) -> None:
        if self.documents and self.document_column is not None:
            raise InputError("--documents and --document-column exclude each other.")
        if self.order is not None and not 2 <= self.order <= _HIGHEST_ORDER:
            raise InputError(f"--order must be from 2 to {_HIGHEST_ORDER}, not {self.order}.")
        if self.prune and self.order is None:
            raise InputError("--prune is for a language model. Add --order.")

    @property
    def unit(self) -> str | None:
        """What a document is: `file`, `row`, `block`, `batch` or `column`."""
        return "column" if self.document_column is not None else self.documents

    @property
    def kind(self) -> str:
        return "backoff" if self.order else "documents" if self.unit else "plain"


@dataclass(frozen=True)
class Recipe:
    tokenizing: Tokenizing = field(default_factory=Tokenizing)
    modelling: Modelling = field(default_factory=Modelling)
    fitting: Fitting = field(default_factory=Fitting)
    has_vocabulary: bool = False
    drop_unknown: bool = False
    # Where `fitting.prior` came from, once it has been read.
    prior_name: str | None = None

    def __post_init__(self) -> None:
        method = self.fitting.method
        if self.modelling.order is None and method in BACKOFF_METHODS:
            raise InputError(NEEDS_ORDER.format(method))
        if self.modelling.order and method not in BACKOFF_METHODS:
            raise InputError(
                f"--order takes --method {' or '.join(BACKOFF_METHODS)}, not {method}."
            )
        if self.has_vocabulary and self.fitting.min_count > 1:
            raise InputError("--min-count and --vocabulary exclude each other.")

    @classmethod
    def of(cls, options: Mapping[str, Any], is_text: bool) -> "Recipe":
        """Return the recipe of a new model, with the defaults that suit its input and kind."""
        modelling = build(Modelling, options)
        return cls(
            build(Tokenizing, options).settled(is_text),
            modelling,
            fitting_for(modelling, options),
            has_vocabulary=options.get("vocabulary") is not None,
            drop_unknown=bool(options.get("drop_unknown")),
        )

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Recipe":
        """Return the recipe in a model's metadata, or in a corpus's settings."""
        return cls(
            Tokenizing.from_stored(stored["tokenizing"] or {}),
            build(Modelling, stored.get("modelling", {})),
            build(Fitting, stored["fitting"]),
            has_vocabulary=stored.get("vocabulary") is not None,
            drop_unknown=stored.get("drop_unknown", False),
        )

    def stored(self) -> JsonObject:
        return {
            "tokenizing": self.tokenizing.stored(),
            "modelling": asdict(self.modelling) | {"prune": list(self.modelling.prune)},
            "fitting": vars(self.fitting) | {"prior": self.prior_name},
        }


def fitting_for(modelling: Modelling, options: Mapping[str, Any]) -> Fitting:
    """Return the fitting options, with the default method of this kind of model."""
    default = BACKOFF_METHODS[0] if modelling.order else None
    return build(Fitting, {**options, "method": options.get("method") or default})
