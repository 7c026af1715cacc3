"""The table of the kinds of model."""

from importlib import import_module

from spark_npmle.kinds._kind import Kind
from spark_npmle.steps._recipe import Recipe

# Each kind's module here, and its name there. A run imports only the kind that it uses.
_KINDS = {
    "plain": ("plain._kind", "PLAIN"),
    "documents": ("documents._kind", "DOCUMENTS"),
    "backoff": ("backoff._kind", "BACKOFF"),
}


def kind_named(name: str) -> Kind:
    module, constant = _KINDS[name]
    kind: Kind = getattr(import_module(f"{__package__}.{module}"), constant)
    return kind


def kind_for(recipe: Recipe) -> Kind:
    """Return the kind of model that a recipe makes, having checked that its options suit it."""
    kind = kind_named(recipe.modelling.kind)
    kind.check(recipe)
    return kind
