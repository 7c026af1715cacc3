"""The table of the kinds of model."""

from spark_npmle._errors import InputError
from spark_npmle.kinds._kind import Kind
from spark_npmle.kinds.backoff._kind import BACKOFF
from spark_npmle.kinds.documents._kind import DOCUMENTS
from spark_npmle.kinds.groups._kind import BY_GROUPS
from spark_npmle.kinds.plain._kind import PLAIN
from spark_npmle.steps._recipe import Modelling
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import COUNTS, METADATA, SAMPLE, TOKENIZER
from spark_npmle.store._outputs import OutputType

# Of the kinds that the options ask for, the last is made.
KINDS = {kind.name: kind for kind in (PLAIN, DOCUMENTS, BACKOFF, BY_GROUPS)}


def kind_for(modelling: Modelling) -> Kind:
    """Return the kind of model that these options ask for."""
    return next(kind for kind in reversed(KINDS.values()) if kind.is_chosen(modelling))


def kind_of(metadata: JsonObject) -> Kind:
    """Return the kind of model that stored metadata names, or raise InputError if it is unknown.

    Metadata that names none, as in storage format 1, is that of a plain model.
    """
    name = metadata.get("kind", PLAIN.name)
    if name not in KINDS:
        raise InputError(f"The model is of a kind, {name!r}, that needs a newer spark-npmle.")
    return KINDS[name]


def kind_options() -> list[type]:
    """Return the dataclasses that declare the options of all the kinds."""
    return list(dict.fromkeys(group for kind in KINDS.values() for group in kind.options))


def model_output() -> OutputType:
    """Return the paths that a model directory may hold, and so --overwrite may delete."""
    files = {TOKENIZER, SAMPLE, *(path for kind in KINDS.values() for path in kind.files)}
    tables = {COUNTS, *(name for kind in KINDS.values() for name in kind.tables)}
    tables |= {f"{name}/*=*" for kind in KINDS.values() for name in kind.sharded_directories}
    return OutputType("a model", METADATA, tuple(files), tuple(tables))
