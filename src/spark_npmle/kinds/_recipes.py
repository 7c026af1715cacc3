"""From a user's options, or from stored ones, to a recipe that suits its kind of model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._options import build, flag, option
from spark_npmle.core._options import Fitting
from spark_npmle.core.methods._table import METHODS
from spark_npmle.kinds._kind import Kind
from spark_npmle.kinds._table import KINDS, kind_for, kind_options
from spark_npmle.steps._recipe import Modelling, Recipe
from spark_npmle.text._options import Tokenizing

_OWN_DEFAULTS = [f", or {k.methods[0]} with {k.flag}" for k in KINDS.values() if k.methods]


@dataclass(frozen=True)
class AnyKindsFitting(Fitting):
    """Fitting"""

    method: str = option(
        Fitting.method,
        str,
        f"the estimator (default: {Fitting.method}{''.join(_OWN_DEFAULTS)})",
        choices=(*METHODS, *(method for kind in KINDS.values() for method in kind.methods)),
    )

    def __post_init__(self) -> None:
        """Check that the fitting options suit --method, or raise InputError.

        A method that belongs to one kind of model, such as kneser-ney, takes no other fitting
        option. Any other method gets the checks of `Fitting`.
        """
        if (owner := _owner_of(self.method)) is None:
            super().__post_init__()
        for name, value in vars(self).items():
            is_taken = not owner or name in ("method", *owner.fitting_options)
            if owner and not is_taken and value != getattr(Fitting, name):
                raise InputError(f"{flag(name)} does not apply to a {owner.title}.")


def modelling_of(options: Mapping[str, Any]) -> Modelling:
    """Return the options that choose the kind of model, checked and with their defaults.

    Raises InputError if one is given that does not apply to the kind that they choose.
    """
    groups = kind_options()
    modelling = {k: value for group in groups for k, value in vars(build(group, options)).items()}
    kind = kind_for(modelling)
    for group in (group for group in groups if group not in kind.options):
        if changed := [name for name, value in vars(group()).items() if modelling[name] != value]:
            raise InputError(f"{flag(changed[0])} does not apply to a {kind.title}.")
    return modelling


def new_recipe(options: Mapping[str, Any], is_text: bool) -> Recipe:
    """Return a new model's recipe: its checked settings for tokenising, kind and fitting.

    Options that are not given get the defaults for that kind of model, and for the input: `is_text`
    says whether the values are text, and not symbols. The key `subwords` of the options holds any
    --tokenizer-file, once that has been read.
    """
    modelling = modelling_of(options)
    method = options.get("method") or next(iter(kind_for(modelling).methods), None)
    recipe = Recipe(
        replace(build(Tokenizing, options), subwords=options.get("subwords")).settled(is_text),
        modelling,
        build(AnyKindsFitting, {**options, "method": method}),
        has_vocabulary=options.get("vocabulary") is not None,
        drop_unknown=bool(options.get("drop_unknown")),
    )
    return checked_recipe(recipe)


def stored_recipe(stored: Mapping[str, Any]) -> Recipe:
    """Rebuild the settings for tokenising, kind and fitting that a model or a corpus stored."""
    return Recipe(
        Tokenizing.from_stored(stored["tokenizing"] or {}),
        modelling_of(stored.get("modelling", {})),
        build(AnyKindsFitting, stored["fitting"]),
        has_vocabulary=stored.get("vocabulary") is not None,
        drop_unknown=stored.get("drop_unknown", False),
    )


def checked_recipe(recipe: Recipe) -> Recipe:
    """Return a model's settings unchanged, or raise InputError if they conflict.

    They do if --method belongs to another kind of model, or --min-count comes with --vocabulary.
    """
    kind, method = kind_for(recipe.modelling), recipe.fitting.method
    if kind.methods and method not in kind.methods:
        raise InputError(f"{kind.flag} takes --method {' or '.join(kind.methods)}, not {method}.")
    if not kind.methods and (owner := _owner_of(method)):
        raise InputError(
            f"--method {method} makes a {owner.title}, so it needs logs and {owner.flag}."
        )
    if recipe.has_vocabulary and recipe.fitting.open_alphabet:
        raise InputError("--open-alphabet and --vocabulary exclude each other.")
    if recipe.has_vocabulary and recipe.fitting.min_count > 1:
        raise InputError("--min-count and --vocabulary exclude each other.")
    return recipe


def _owner_of(method: str) -> Kind | None:
    """Return the kind of model that defines this --method, or None for a method of `core`."""
    return next((kind for kind in KINDS.values() if method in kind.methods), None)
