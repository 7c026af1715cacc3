"""Writing a model as one file, in a format that other programs read."""

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.kinds._table import KINDS, kind_of
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import open_model
from spark_npmle.store._json import JsonObject
from spark_npmle.store._outputs import shared_beside, staged_file
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import open_fitted


def export(
    job: Job, source: Location, target: Location, version: int | None, overwrite: bool
) -> JsonObject:
    """Write the model at `source` as the file `target`, if its kind has such a format."""
    stored, entry = open_model(source, version)
    if (exporter := kind_of(stored.metadata).export) is None:
        able = next(kind for kind in KINDS.values() if kind.export)
        raise InputError(f"{source} is no {able.title}. Estimate one with {able.flag}.")
    check_apart(target, "--output", [source])
    if target.exists() and not exporter.recognizes(target):
        raise InputError(f"{target} exists and is no {exporter.name}. Choose another --output.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} already exists. Give --overwrite to replace it.")
    with staged_file(target) as draft, shared_beside(target) as shared, job.working(shared) as work:
        draft.write(exporter.content(work, open_fitted(work.engine, stored), target.name))
    reported = {key: stored.metadata[key] for key in exporter.reported}
    return {"output": str(target), "version": entry and entry.version} | reported
