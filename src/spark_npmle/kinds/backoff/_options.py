"""The options of a language model, and what they cannot be combined with."""

from dataclasses import dataclass

from spark_npmle._errors import InputError
from spark_npmle._options import option
from spark_npmle.kinds.documents._options import check_documents
from spark_npmle.steps._recipe import Recipe

FLAG = "--order"
HIGHEST_ORDER = 10


@dataclass(frozen=True)
class BackoffOptions:
    """Kind of model"""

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
        refits=True,
    )
    split_lines: bool = option(
        False, bool, "language models: each line of a value is a sentence of its own"
    )

    def __post_init__(self) -> None:
        """Refuse an order out of range, and pruning without an order."""
        if self.order is not None and not 2 <= self.order <= HIGHEST_ORDER:
            raise InputError(f"--order must be from 2 to {HIGHEST_ORDER}, not {self.order}.")
        if self.prune and self.order is None:
            raise InputError("--prune is for a language model. Add --order.")


def check(recipe: Recipe, format: str, is_batch: bool) -> None:
    """Raise InputError if the options do not suit a language model, or do not suit the input.

    It refuses --ngram, --exclude, --prune thresholds that fall or outnumber the orders, and a sort
    of document that input of this `format` lacks. `is_batch` says whether the input is being added
    to a corpus.
    """
    order, prune = recipe.modelling["order"], recipe.modelling["prune"]
    if recipe.tokenizing.ngram > 1:
        raise InputError(
            "--order and --ngram exclude each other: the first predicts a token from those before "
            "it, and the second counts runs of tokens as symbols."
        )
    if recipe.tokenizing.exclude:
        raise InputError(
            "--exclude does not apply to a language model. To make some symbols <unk>, give "
            "--vocabulary and --drop-unknown."
        )
    if len(prune) > order or list(prune) != sorted(prune):
        raise InputError(
            f"--prune takes up to {order} thresholds, from the unigrams' up, that never fall, "
            f"such as 0 1. It got {' '.join(map(str, prune))}."
        )
    check_sample(recipe)
    check_documents(recipe.modelling, format, is_batch)


def check_sample(recipe: Recipe) -> None:
    """Raise InputError if there is a sample to calibrate on, but the method does not calibrate."""
    if recipe.sample is not None and recipe.fitting.method != "calibrated":
        raise InputError(
            f"--calibrate-on does not apply to --method {recipe.fitting.method}, which has "
            "nothing to calibrate. Give --method calibrated."
        )
