"""What every job has: paths, progress, and an engine that starts only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle._options import build, refuse_unknown
from spark_npmle._progress import Progress
from spark_npmle.engines._launcher import Launcher, Running
from spark_npmle.engines._protocol import Work
from spark_npmle.engines._spark_submit import is_submitted
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import Location
from spark_npmle.storage._pipes import is_pipe, is_standard_stream, pipe_chunks
from spark_npmle.storage._scratch import scratch_directory
from spark_npmle.storage._table import PathLike
from spark_npmle.store._corpus import open_prior
from spark_npmle.store._outputs import shared_beside

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


Inputs = PathLike | Sequence[PathLike]


class Job(Launcher):
    """One run of a command: it locates paths, times its stages, and opens its engine."""

    def __init__(
        self,
        spark: SparkSession | None,
        options: Mapping[str, Any],
        *groups: type,
        needs_engine: bool = True,
    ) -> None:
        """Begin a job, refusing any option that is neither in these groups nor in `Running`.

        One that needs no engine starts Spark only for a path that nothing else can reach.
        """
        refuse_unknown(options, *groups, Running)
        self.progress = Progress()
        running = build(Running, options if needs_engine else {"engine": "auto", **options})
        super().__init__(spark, running, self.progress, needs_engine)
        # Closing this deletes the job's copies of pipes.
        self.copies = ExitStack()

    @contextmanager
    def open_engine(self, shared: Location) -> Iterator[Work]:
        """Start the engine for the block, and yield it together with the progress log.

        Locate every path first. Spark may keep temporary files in `shared`.
        """
        with self.opened(shared) as engine:
            yield Work(engine, self.progress, self._running.scan)

    def locate_all(self, inputs: Inputs) -> list[Location]:
        """Return the places that one path, or a list of paths, names."""
        names = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        return [self.locate(name) for name in names]

    def locate_inputs(
        self, inputs: Inputs, output: PathLike
    ) -> tuple[list[Location], dict[Location, str]]:
        """Return the places of the inputs, and what to call those that are copies of pipes.

        An input is read more than once, so `-` and any other pipe are copied to a file first.
        """
        names = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        named, pipes = [], dict[Location, str]()
        for name in names:
            if not (is_standard_stream(name) or is_pipe(os.fspath(name))):
                named.append(self.locate(name))
                continue
            shown = "standard input" if is_standard_stream(name) else os.fspath(name)
            if shown in pipes.values():
                raise InputError(f"The input names {shown} twice, but it can be read only once.")
            if is_standard_stream(name) and is_submitted():
                raise InputError("spark-submit does not pass standard input on. Name a file.")
            near = None if is_standard_stream(output) else self.locate(output)
            named.append(self.copies.enter_context(self.working_directory(near)) / "pipe")
            named[-1].write(pipe_chunks(os.fspath(name)))
            pipes[named[-1]] = shown
        return named, pipes

    def locate_directory(self, name: PathLike, flag: str = "--output") -> Location:
        """Return the place of a directory to write, refusing `-`."""
        if is_standard_stream(name):
            raise InputError(
                f"{flag} must be a directory here, so it cannot be standard output. To print a "
                "model's table, write it first, and then run: spark-npmle export DIR --output -"
            )
        return self.locate(name)

    def locate_file(self, name: PathLike) -> Location | None:
        """Return the place of an output, or None for `-`, which is standard output."""
        return None if is_standard_stream(name) else self.locate(name)

    def working_directory(
        self, output: Location | None, model: Location | None = None
    ) -> AbstractContextManager[Location]:
        """Return a temporary directory that the engine can reach: for Spark, beside the output.

        If the output is printed, it is beside any `model` that is not on this machine.
        """
        near = output or (model if model and not model.is_local else None)
        return shared_beside(near) if near and self._chooses_spark else scratch_directory()

    def with_prior(self, recipe: Recipe) -> Recipe:
        """Return the recipe with its --prior path replaced by the prior that is stored there.

        The path is kept, made absolute, as `prior_name`.
        """
        if not isinstance(recipe.fitting.prior, str):
            return recipe
        location = self.locate(recipe.fitting.prior)
        fitting = replace(recipe.fitting, prior=open_prior(location))
        return replace(recipe, fitting=fitting, prior_name=str(location))
