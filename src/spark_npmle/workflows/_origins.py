"""Where a job's rows come from: files, or a table of Spark's catalog."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from spark_npmle._errors import InputError
from spark_npmle._options import build, option
from spark_npmle.inputs.discovery._files import check_apart, list_files
from spark_npmle.inputs.discovery._input import Input, apparent_format, has_column, inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values._columns import Role
from spark_npmle.storage._location import Location
from spark_npmle.workflows._job import Inputs, Job


@dataclass(frozen=True)
class Catalog:
    """A table in place of INPUT"""

    table: str | None = option(None, str, "a table or view of Spark's catalog", metavar="NAME")
    where: str | None = option(
        None, str, "a Spark SQL predicate that its rows must meet", metavar="SQL"
    )


class Origin(Protocol):
    """Files or a table, before the options for reading them are settled."""

    @property
    def kind(self) -> str: ...
    def check_apart(self, output: Location, flag: str) -> None: ...
    def has_column(self, reading: Reading, name: str) -> bool: ...
    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> Input: ...


class NamedFiles:
    """The files under the paths that a user named. They are listed when first needed."""

    def __init__(self, named: list[Location]) -> None:
        self._named = named

    @cached_property
    def _files(self) -> list[InputFile]:
        return list_files(self._named)

    @property
    def kind(self) -> str:
        """The format that they seem to have without any flag."""
        return apparent_format(self._files)

    def check_apart(self, output: Location, flag: str) -> None:
        """Refuse an output that overlaps the paths, or what their globs match."""
        check_apart(output, flag, self._named)
        check_apart(output, flag, list({file.root for file in self._files}))

    def has_column(self, reading: Reading, name: str) -> bool:
        return has_column(self._files, reading, name)

    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> Input:
        return inspect_input(self._files, reading, roles)


def origin_of(job: Job, inputs: Inputs | None, options: Mapping[str, Any]) -> Origin:
    """Return the files or the table. Call it first, so that a new session has Hive's catalog."""
    catalog = build(Catalog, options)
    if catalog.table is None:
        if catalog.where is not None:
            raise InputError("--where needs --table. To choose among files, use a glob.")
        return NamedFiles(job.locate_all([] if inputs is None else inputs))
    if inputs:
        raise InputError("Give INPUT or --table, not both.")
    return job.catalog_table(catalog.table, catalog.where)
