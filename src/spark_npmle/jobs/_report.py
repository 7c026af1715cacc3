"""`report`: one self-contained HTML page about a model or a corpus."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle.storage._location import Location, PathLike
from spark_npmle.store._corpus import Corpus, open_model
from spark_npmle.store._outputs import staged_file
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._report import OPENING, page

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def report(
    directory: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write the page, in place of an earlier report. It needs the `plot` extra."""
    job = Job(spark, options)
    source, target = job.locate(directory), job.locate(output)
    status = target.status()
    if not target.name.lower().endswith((".html", ".htm")) or (status and status.is_directory):
        raise InputError(f"--output must be a file whose name ends in .html, not {target}.")
    if status and status.size and not _is_report(target):
        raise InputError(f"{target} exists and is not a report. Choose another --output.")
    stored, entry = open_model(source, version)
    history = [v for v in Corpus(source).versions() if v.version <= entry.version] if entry else []
    content = page(source.name, stored, history).encode(errors="replace")

    with staged_file(target) as draft:
        draft.write(content)
    return {"output": str(target), "bytes": len(content)}


def _is_report(file: Location) -> bool:
    with file.open() as stream:
        return stream.read(len(OPENING)) == OPENING.encode()
