"""Saving a model that a program holds as a model directory."""

from collections.abc import Callable
from dataclasses import replace

from spark_npmle._errors import ConflictError
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds._table import kind_of, model_output
from spark_npmle.storage._location import Location
from spark_npmle.store._models import COUNTS, METADATA, StoredModel, read_model, write_stored
from spark_npmle.store._outputs import Stage, staged
from spark_npmle.store._tables import check_rows, copy_table
from spark_npmle.workflows._models import write_fitted


def save(
    write: Callable[[Stage], None], source: StoredModel | None, target: Location, overwrite: bool
) -> None:
    """Have `write` build a model directory aside, and put it at the target once it is whole.

    `source` is where the model's tables are read from, if it is stored.
    """
    if source is not None:
        check_unchanged(source)
        if source.location.resolved() != target.resolved():
            check_apart(target, "The path", [source.location])
        elif overwrite:  # It is there already, and the caller goes on reading those very files.
            return
    with staged(target, model_output(), overwrite) as stage:
        write(stage)


def check_unchanged(stored: StoredModel) -> None:
    """Refuse a model whose directory was replaced or removed since it was opened."""
    location = stored.location
    if not (location / METADATA).exists() or read_model(location) != stored:
        raise ConflictError(f"{location} was replaced or removed after loading. Load it again.")


def write_single_model(engine: Engine, fitted: Fitted, location: Location) -> None:
    """Write a model's directory with an engine, without the table that only a corpus needs."""
    tables = {name: table for name, table in fitted.tables.items() if name != COUNTS}
    write_fitted(Work(engine), replace(fitted, tables=tables), location)


def copy_single_model(stored: StoredModel, location: Location) -> None:
    """Copy a stored model's files as they are, without the table that only a corpus needs."""
    kind, metadata = kind_of(stored.metadata), stored.metadata
    if stored.probabilities is not None:  # A model of a profile has no tables.
        tables = {name: rows for name, rows in stored.table_rows.items() if name != COUNTS}
        sharded = {channel.name: rows for channel, rows in kind.sharded_tables(metadata).items()}
        for name, rows in (tables | sharded).items():
            check_rows(copy_table(stored.location / name, location / name), rows)
        metadata = metadata | {"tables": tables}
    write_stored(location, stored.small_files(kind.files), metadata)
