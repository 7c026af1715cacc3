"""Labelling new data with a model of any kind."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import narwhals as nw

from spark_npmle._errors import InputError, warn
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.inputs.discovery._changes import read_steadily
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._columns import Role
from spark_npmle.inputs.values._rows import Faults, Rows, Wanted
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds._table import kind_of
from spark_npmle.steps._frames import row_count
from spark_npmle.steps._scores import (
    Scored,
    check_values,
    refuse_clashes,
    summed_scores,
)
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import open_model
from spark_npmle.store._json import JsonObject, write_json
from spark_npmle.store._models import known_unseen_mass, unlisted_probability
from spark_npmle.store._outputs import OutputType, Stage, check_file_replaceable, staged, write_file
from spark_npmle.text._options import Tokenizing
from spark_npmle.workflows import _models as models
from spark_npmle.workflows._input_counts import Origin, rows_of, tallied
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._score_by_value import can_score_by_value, write_by_value
from spark_npmle.workflows._table_files import file_format_of, is_our_table, table_content

# Parquet readers pass over a name that starts with an underscore.
_SUMMARY = "_score.json"
_SCORES = OutputType("the output of score", _SUMMARY, (), ("",))
# With this share of its tokens unseen, the input is probably not spelled as the model's was.
_MOSTLY = 0.5

_LINE = Role("line", "--line-numbers", numbers="line")


@dataclass(frozen=True)
class Scoring:
    """What `score` is asked for, besides its input and output. `jobs.score` describes each."""

    unit: str | None = None
    prefix: str = ""
    line_numbers: bool = False
    p_values: bool = False
    max_p_value: float | None = None

    def __post_init__(self) -> None:
        """Refuse a threshold that is no probability, and p-values of texts."""
        if self.max_p_value is not None and not 0 <= self.max_p_value <= 1:
            raise InputError(f"--max-p-value must be from 0 to 1, not {self.max_p_value}.")
        if self.p_values and self.unit == "text":
            raise InputError("A p-value is of one symbol, so --unit cannot be text.")


def score(
    job: Job,
    origin: Origin,
    directory: Location,
    target: Location | None,
    reading: Reading,
    version: int | None,
    asked: Scoring,
    overwrite: bool,
) -> JsonObject:
    """Write the input's rows with their log probabilities under a stored model.

    `directory` is the model or a corpus, of which `version` picks one. The target is a directory of
    parquet, or one file if its name says so; without one the rows are printed. Returns a summary,
    with the perplexity and unseen rate, which a directory also holds.
    """
    stored, entry = open_model(directory, version)
    stored.require_symbols()
    if target:
        check_apart(target, "--output", [directory])
        origin.check_apart(target, "--output")
    source, wanted, asked = _survey(origin, reading, stored.metadata, asked)
    with (
        _staged_scores(job, target, directory, overwrite) as stage,
        job.open_engine(stage.shared) as work,
    ):
        engine, fitted = work.engine, models.open_fitted(work.engine, stored)

        def write(source: Input) -> tuple[JsonObject, Faults]:
            """Score the input once, in place of any earlier attempt."""
            stage.result.delete()
            with (
                work.progress.stage("score", f"Scoring {source}"),
                rows_of(engine, source, wanted) as rows,
            ):
                return _write_scores(engine, fitted, rows, asked, stage.result), rows.faults()

        sums, faults = read_steadily(source, write)[1]
        summary = {"unit": asked.unit, **sums, **tallied(faults, reading)}
        summary |= {
            "predicted_unseen_mass": sums.get(
                "predicted_unseen_mass", known_unseen_mass(stored.metadata)
            ),
            "is_lower_bound": _is_lower_bound(summary, stored.metadata),
            "model": str(directory),
            "version": entry and entry.version,
            "output": str(target or "-"),
        }
        write_json(stage.result / _SUMMARY, summary)
    for warning in _warnings_about(summary, stored.metadata):
        warn(warning)
    return summary


def _survey(
    origin: Origin, reading: Reading, model: JsonObject, asked: Scoring
) -> tuple[Input, Wanted, Scoring]:
    """Return the input to score, what to read of it, and what is asked with its unit settled."""
    kind, wanted, column = kind_of(model), models.wanted_to_score(model), model["input"]["column"]
    if reading.wide:
        raise InputError("--wide is for counting. To score a table's rows, give --column.")
    if asked.p_values:
        kind.require(kind.p_values, "p-values")
    if asked.line_numbers:
        wanted = replace(wanted, roles=(*wanted.roles, _LINE))
    if reading.column is None and column and origin.has_column(reading, column):
        reading = replace(reading, column=column)
    source, tokenizing = (
        origin.survey(reading, wanted.roles),
        Tokenizing.from_stored(model["tokenizing"]),
    )
    # A line of text is one symbol to the tokenizers that exist to make it so.
    is_text = source.format == "text" and tokenizing.tokenizer not in ("names", "template")
    is_text = (is_text or models.expects_text(model) or source.has_arrays) and not asked.p_values
    unit = models.choose_unit(Fitted(model, {}), [], asked.unit, is_text)
    if kind.lookup and not tokenizing.subwords:
        wanted = replace(wanted, check=partial(check_values, tokenizing=tokenizing, unit=unit))
    return source, wanted, replace(asked, unit=unit)


@contextmanager
def _staged_scores(
    job: Job, target: Location | None, model: Location, overwrite: bool
) -> Iterator[Stage]:
    """Yield a place for scores as parquet, which then become the output in the form it asks."""
    status = target and target.status()
    is_file = target is None or file_format_of(target.name) in ("csv", "jsonl")
    if target and (not is_file or (status and status.is_directory)):
        with staged(target, _SCORES, overwrite) as stage:
            yield stage
        return
    if target:
        check_file_replaceable(target, "table of ours", is_our_table, overwrite)
    with job.working_directory(target, model) as directory:
        yield Stage(directory / "scores", directory / "shared")
        write_file(target, table_content(directory / "scores", target.name if target else ""))


def _write_scores(
    engine: Engine, fitted: Fitted, rows: Rows[Frame], asked: Scoring, location: Location
) -> JsonObject:
    """Write rows with their log probabilities as parquet, in the input's order, and sum them up.

    The summary has the numbers of rows and tokens, the unseen rate and the perplexity, all before
    --max-p-value drops any. Raises InputError if there are no tokens, or if a new column has an
    input's name.
    """

    def score_frames(frames: Sequence[Frame]) -> Scored:
        """Score frames of values by the model."""
        if p_values := asked.p_values and kind_of(fitted.metadata).p_values:
            return p_values(engine, fitted, frames)
        return models.score_rows(engine, fitted, frames, asked.unit or "")

    scored = score_frames(rows.frames)
    names = [*([_LINE.name] if asked.line_numbers else []), *scored.names]
    refuse_clashes(rows.columns, names, asked.prefix)
    added = {asked.prefix + name: name for name in names}
    if (
        rows.in_order
        and asked.max_p_value is None
        and can_score_by_value(rows.frames, scored, fitted)
    ):
        return _summary(
            scored, write_by_value(engine, rows.in_order(), score_frames, added, location)
        )
    frame = engine.cached(scored.frame)
    summary = _summary(scored, summed_scores(engine, frame, scored, rows=nw.lit(1, nw.Int64)))
    if asked.max_p_value is not None:
        summary |= engine.collect(frame.select(least_p_value=nw.col("p_value").min()))[0]
        frame = frame.filter(nw.col("p_value") <= asked.max_p_value)
        summary["rows_kept"] = row_count(engine, frame)
    engine.write_rows(rows, frame, added, location)
    return summary


def _summary(scored: Scored, sums: Mapping[str, Any]) -> JsonObject:
    """Return the summary of the scores from their sums, refusing an input without symbols."""
    if not sums["tokens"]:
        raise InputError("There are no symbols in the input, as this model tokenises it.")
    return {"rows": int(sums["rows"]), "empty_rows": int(sums["empty"])} | scored.summarise(sums)


def _is_lower_bound(summary: JsonObject, model: JsonObject) -> bool:
    """Say whether the perplexity in a summary of scored rows is only a lower bound.

    It is if some tokens were unseen, and the model, not knowing how many symbols exist, gave each
    an upper bound on its probability.
    """
    is_bound = model["alphabet_size"] is None and model["unseen_probability"] is not None
    return is_bound and summary["unseen_tokens"] > 0 and kind_of(model).bounds_unseen


def _warnings_about(summary: JsonObject, model: JsonObject) -> Iterator[str]:
    """Yield a warning if no row was kept, if some tokens got no probability, or most are new."""
    if summary.get("rows_kept") == 0 and summary["least_p_value"] is not None:
        yield (
            f"No row was kept: the least p_value is {summary['least_p_value']:.3g}. Where many "
            "symbols are rare, none stands out. Raise --max-p-value, or give --p-values and sort."
        )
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
