"""Telling whether a path is a Delta or an Iceberg table, and listing its snapshot's files."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial

from spark_npmle._errors import InputError
from spark_npmle.inputs.tables._delta import DELTA_LOG, delta_files
from spark_npmle.inputs.tables._iceberg import iceberg_files
from spark_npmle.inputs.tables._iceberg_metadata import METADATA_NAME
from spark_npmle.inputs.tables._snapshot import TableFile
from spark_npmle.storage._location import Location

_CURE = "read it through Spark's catalog, with --table."


def table_in(directory: Location, names: Collection[str]) -> list[TableFile] | None:
    """Return the live files of the table in a directory with entries of these `names`, or None."""
    if ".hoodie" in names:  # Any other log there is a translation of Hudi's, and may lag.
        return None
    if DELTA_LOG in names:
        return _listed(directory, "a Delta", "delta", partial(delta_files, directory))
    below = []
    with suppress(PermissionError):
        below = (directory / "metadata").children() if "metadata" in names else []
    if any(METADATA_NAME.fullmatch(each.name) for each in below):
        return _listed(directory, "an Iceberg", "iceberg", partial(iceberg_files, directory, True))
    return None


def table_described_by(file: Location) -> list[TableFile] | None:
    """Return the live files of an Iceberg table if this is a metadata file of one, or else None."""
    if METADATA_NAME.fullmatch(file.name):
        return _listed(file, "an Iceberg", "iceberg", partial(iceberg_files, file, False))
    return None


def _listed(
    named: Location, title: str, extra: str, read: Callable[[], list[TableFile]]
) -> list[TableFile]:
    """Return what `read` lists, and turn any failure into one line that names the table."""
    try:
        files = read()
    except ImportError as error:
        raise InputError(
            f"{named} is {title} table, which needs the package {error.name}. "
            f"Run pip install 'spark-npmle[{extra}]', or {_CURE}"
        ) from error
    except (InputError, ConnectionError, MemoryError):
        raise
    except Exception as error:  # The libraries' errors have no common class.
        reason = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {named} as {title} table: {reason}. If it is not damaged, {_CURE}"
        ) from error
    if not files:
        raise InputError(f"{named} is {title} table that has no rows at present.")
    return files
