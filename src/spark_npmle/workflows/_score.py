"""Labelling new data with a model of any kind."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import narwhals as nw

from spark_npmle._errors import InputError, warn
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Rows
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds._table import kind_of
from spark_npmle.steps._scores import Scored, summed_scores, with_scores
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import open_model
from spark_npmle.store._json import JsonObject, write_json
from spark_npmle.store._models import known_unseen_mass, unlisted_probability
from spark_npmle.store._outputs import OutputType, staged
from spark_npmle.workflows import _models as models
from spark_npmle.workflows._input_counts import Origin, rows_of
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._score_by_value import can_score_by_value, write_by_value

# Parquet readers pass over a name that starts with an underscore.
_SUMMARY = "_score.json"
_SCORES = OutputType("the output of score", _SUMMARY, ("part-*.parquet", "_SUCCESS"))
# With this share of its tokens unseen, the input is probably not spelled as the model's was.
_MOSTLY = 0.5


def score(
    job: Job,
    origin: Origin,
    directory: Location,
    target: Location,
    reading: Reading,
    version: int | None,
    unit: str | None,
    prefix: str,
    overwrite: bool,
) -> JsonObject:
    """Write the input's rows as parquet, with their log probabilities under a stored model.

    `directory` is the model or a corpus, of which `version` picks one. `unit` says whether a value
    is one `symbol` or a `text`, and `prefix` starts the new columns' names. Returns a summary, with
    the perplexity and unseen rate, which is also written beside the rows at `target`.
    """
    stored, entry = open_model(directory, version)
    stored.require_symbols()
    check_apart(target, "--output", [directory])
    origin.check_apart(target, "--output")
    wanted, column = models.wanted_to_score(stored.metadata), stored.metadata["input"]["column"]
    if reading.column is None and column and origin.has_column(reading, column):
        reading = replace(reading, column=column)
    source = origin.survey(reading, wanted.roles)
    is_text = source.format == "text" or models.expects_text(stored.metadata)

    with staged(target, _SCORES, overwrite) as stage, job.open_engine(stage.shared) as work:
        engine, fitted = work.engine, models.open_fitted(work.engine, stored)
        with (
            work.progress.stage("score", f"Scoring {source}"),
            rows_of(engine, source, wanted) as rows,
        ):
            unit = models.choose_unit(fitted, rows.frames, unit, is_text)
            sums = _write_scores(engine, fitted, rows, unit, prefix, stage.result)
            summary = {"unit": unit, **sums, "bad_characters": rows.bad_characters()}
        summary |= {
            "predicted_unseen_mass": known_unseen_mass(stored.metadata),
            "is_lower_bound": _is_lower_bound(summary, stored.metadata),
            "model": str(directory),
            "version": entry and entry.version,
            "output": str(target),
        }
        write_json(stage.result / _SUMMARY, summary)
    for warning in _warnings_about(summary, stored.metadata):
        warn(warning)
    return summary


def _write_scores(
    engine: Engine,
    fitted: Fitted,
    rows: Rows[Frame],
    unit: str,
    prefix: str,
    location: Location,
) -> JsonObject:
    """Write rows with their log probabilities as parquet, in the input's order, and sum them up.

    The summary has the numbers of rows and tokens, the unseen rate and the perplexity. Raises
    InputError if there are no tokens, or if a new column, with its `prefix`, has an input's name.
    """

    def score_values(values: Frame) -> Scored:
        """Score one frame of values by the model."""
        return models.score_rows(engine, fitted, [values], unit)

    scored = models.score_rows(engine, fitted, rows.frames, unit)
    output = with_scores(engine, scored.frame, scored.names, prefix)  # It refuses a clash at once.
    if rows.in_order and can_score_by_value(rows.frames[0], scored, fitted):
        sums = write_by_value(engine, rows.in_order(), score_values, output, location)
        return _summary(scored, sums)
    frame = engine.cached(scored.frame)
    summary = _summary(scored, summed_scores(engine, frame, scored, rows=nw.lit(1, nw.Int64)))
    ordered = frame.sort("order") if "order" in frame.columns else frame  # A table has none.
    engine.write_table(with_scores(engine, ordered, scored.names, prefix), location)
    return summary


def _summary(scored: Scored, sums: Mapping[str, Any]) -> JsonObject:
    """Return the summary of the scores from their sums, refusing an input without symbols."""
    summary = {"rows": int(sums["rows"]), "empty_rows": int(sums["empty"])} | scored.summarise(sums)
    if not summary["tokens"]:
        raise InputError("There are no symbols in the input, as this model tokenises it.")
    return summary


def _is_lower_bound(summary: JsonObject, model: JsonObject) -> bool:
    """Say whether the perplexity in a summary of scored rows is only a lower bound.

    It is if some tokens were unseen, and the model, not knowing how many symbols exist, gave each
    an upper bound on its probability.
    """
    is_bound = model["alphabet_size"] is None and model["unseen_probability"] is not None
    return is_bound and summary["unseen_tokens"] > 0 and kind_of(model).bounds_unseen


def _warnings_about(summary: JsonObject, model: JsonObject) -> Iterator[str]:
    """Yield a warning if some tokens got no probability, and one if most are unseen."""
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
