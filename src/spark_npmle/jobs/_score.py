"""`score`: labelling new data with a model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import narwhals as nw

from spark_npmle._errors import InputError, InputWarning
from spark_npmle._options import build
from spark_npmle.engines._protocol import Engine
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.steps._scores import Scored, with_scores
from spark_npmle.storage._location import Location, PathLike
from spark_npmle.store._corpus import open_model
from spark_npmle.store._json import JsonObject, write_json
from spark_npmle.store._models import kind_of, known_unseen_mass, unlisted_probability
from spark_npmle.store._outputs import OutputType, staged
from spark_npmle.workflows._input_counts import rows_of
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._models import choose_unit, expects_text, open_fitted, score_rows
from spark_npmle.workflows._origins import Catalog, origin_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Parquet readers pass over a name that starts with an underscore.
_SUMMARY = "_score.json"
_SCORES = OutputType("the output of score", _SUMMARY, ("part-*.parquet", "_SUCCESS"))

# With this share of its tokens unseen, the input is probably not spelled as the model's was.
_MOSTLY = 0.5


def score(
    inputs: Inputs | None,
    model: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    unit: str | None = None,
    prefix: str = "",
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write the input's rows as parquet, with their scores under a model or a corpus."""
    job = Job(spark, options, Reading, Catalog)
    origin = origin_of(job, inputs, options)
    directory, target = job.locate(model), job.locate(output)
    stored, entry = open_model(directory, version)
    stored.require_symbols()
    check_apart(target, "--output", [directory])
    origin.check_apart(target, "--output")
    reading, column = build(Reading, options), stored.metadata["input"]["column"]
    if reading.column is None and column and origin.has_column(reading, column):
        reading = replace(reading, column=column)
    source = origin.survey(reading)
    is_text = source.format == "text" or expects_text(stored.metadata)

    with staged(target, _SCORES, overwrite) as stage, job.working(stage.scratch) as work:
        engine, fitted = work.engine, open_fitted(work.engine, stored)
        with (
            work.progress.stage("score", f"Scoring {source}"),
            rows_of(engine, source, Wanted(keep_rows=True), stage.scratch) as rows,
        ):
            unit = choose_unit(fitted, rows.frames, unit, is_text)
            sums = _write(
                engine, score_rows(engine, fitted, rows.frames, unit), prefix, stage.result
            )
            summary = {"unit": unit, **sums, "bad_characters": rows.bad_characters()}
        summary |= {
            "predicted_unseen_mass": known_unseen_mass(stored.metadata),
            "is_lower_bound": _rests_on_a_bound(summary, stored.metadata),
            "model": str(directory),
            "version": entry and entry.version,
            "output": str(target),
        }
        write_json(stage.result / _SUMMARY, summary)
    for doubt in _doubts(summary, stored.metadata):
        warnings.warn(doubt, InputWarning, stacklevel=2)
    return summary


def _write(engine: Engine, scored: Scored, prefix: str, location: Location) -> JsonObject:
    """Write the rows in order of file and position, and return their summary."""
    with_scores(engine, scored.frame, scored.names, prefix)  # A clash should not cost a pass.
    frame = engine.cached(scored.frame)
    empty = (nw.col("tokens") == 0).cast(nw.Int64).sum()
    [sums] = engine.collect(frame.select(**scored.sums, rows=nw.len(), empty=empty))
    summary = {"rows": sums["rows"], "empty_rows": int(sums["empty"])} | scored.summarise(sums)
    if not summary["tokens"]:
        raise InputError("There are no symbols in the input, as this model tokenises it.")
    ordered = frame.sort("order") if "order" in frame.columns else frame  # A table has none.
    engine.write_table(with_scores(engine, ordered, scored.names, prefix), location)
    return summary


def _rests_on_a_bound(summary: JsonObject, model: JsonObject) -> bool:
    """Say whether unseen tokens were scored by the most that their probability can be."""
    is_bound = model["alphabet_size"] is None and model["unseen_probability"] is not None
    return is_bound and summary["unseen_tokens"] > 0 and kind_of(model) != "backoff"


def _doubts(summary: JsonObject, model: JsonObject) -> Iterator[str]:
    """Yield the reasons to suspect that the scores are not what the user meant."""
    if summary["tokens_without_probability"]:
        if known_unseen_mass(model) is None:
            reason = "it was fitted to a cut table without --total"
        elif unlisted_probability(model) is None and model["alphabet_size"] is not None:
            reason = "they are outside its alphabet"
        else:
            reason = f"{model['method']} leaves nothing for them"
        yield (
            f"The model gives no probability to {summary['tokens_without_probability']:,} tokens: "
            f"{reason}. Their rows have a null log_probability, and the cross-entropy leaves them "
            "out."
        )
    if summary["unseen_rate"] > _MOSTLY and model["unseen_mass"] < _MOSTLY / 2:
        case = "" if model["tokenizing"]["lowercase"] else ", and note that it heeds case"
        yield (
            f"{summary['unseen_rate']:.0%} of the tokens are new to the model. Check --format and "
            f"--column{case}."
        )
