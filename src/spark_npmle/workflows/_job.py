"""What every job has: paths, progress, and an engine that starts only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spark_npmle._options import build, refuse_unknown
from spark_npmle._progress import Progress
from spark_npmle.engines._launcher import Launcher, Running
from spark_npmle.engines._protocol import Work
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import PathLike
from spark_npmle.store._corpus import open_prior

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

    def with_prior(self, recipe: Recipe) -> Recipe:
        """Return the recipe with its --prior path replaced by the prior that is stored there.

        The path is kept, made absolute, as `prior_name`.
        """
        if not isinstance(recipe.fitting.prior, str):
            return recipe
        location = self.locate(recipe.fitting.prior)
        fitting = replace(recipe.fitting, prior=open_prior(location))
        return replace(recipe, fitting=fitting, prior_name=str(location))
