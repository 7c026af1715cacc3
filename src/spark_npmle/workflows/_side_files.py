"""The small inputs that a model may have beside its logs: a tokenizer and a sample of text.

Both are read on the driver. A corpus keeps them in each version's model, so that later updates need
neither the flags nor the files.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle._errors import InputError
from spark_npmle._options import build, option
from spark_npmle.inputs.discovery._bad_rows import numbering_refusals
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import apparent_format, has_column, inspect_input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._models import SAMPLE, TOKENIZER, StoredModel, parquet_bytes
from spark_npmle.text._options import SubwordOptions
from spark_npmle.text._subwords import SubwordFile, encoder_of
from spark_npmle.text._tokenizers import as_texts
from spark_npmle.workflows._job import Job

# Of a larger sample, evenly spaced rows are taken: calibration uses far fewer tokens than this.
_MOST_SAMPLE_BYTES = 16 * MIB

_MOST_TOKENIZER_BYTES = 256 * MIB


@dataclass(frozen=True)
class SampleOptions:
    """Kind of model"""

    calibrate_on: str | None = option(
        None,
        str,
        "language models: calibrate on this sample of the text to be scored, which is not counted",
        metavar="PATH",
    )


def read_tokenizer(job: Job, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the options with the content of any --tokenizer-file added, as `subwords`."""
    if (name := build(SubwordOptions, options).tokenizer_file) is None:
        return options
    location = job.locate(name)
    status = location.status()
    if not status or status.is_directory or status.size > _MOST_TOKENIZER_BYTES:
        raise InputError(
            f"--tokenizer-file {location} is no tokenizer's file. Name a SentencePiece .model or a "
            "Hugging Face tokenizer.json."
        )
    file = SubwordFile.of(location.read())
    encoder_of(file)
    return {**options, "subwords": file}


def read_sample(job: Job, name: str, reading: Reading) -> pa.Array:
    """Return the values of --calibrate-on. A table's column is the input's, if it has that."""
    try:
        files = list_files([job.locate(name)])
        is_text = apparent_format(files) == "text"
        own = Reading(format="text" if is_text else None, encoding=reading.encoding)
        if not is_text and reading.column and has_column(files, own, reading.column):
            own = replace(own, column=reading.column)
        source, parts, step = inspect_input(files, own), list[pa.Array](), 1
        with numbering_refusals(source, Wanted()):
            for batch in (b for each in source.sources for b in Batches(each, Wanted(threads=1))):
                values = batch["value"] if source.has_arrays else as_texts(batch["value"])
                parts.append(_every(values, step))
                if sum(part.nbytes for part in parts) > _MOST_SAMPLE_BYTES:
                    parts, step = [_every(pa.concat_arrays(parts), 2)], 2 * step
        if not parts:
            raise InputError("It has no rows.")
    except InputError as error:
        raise InputError(f"--calibrate-on: {error}") from error
    return pa.concat_arrays(parts)


def _every(values: pa.Array, step: int) -> pa.Array:
    """Return the first value, and each that is a multiple of `step` places after it."""
    return values.take(np.arange(0, len(values), step))


def with_sample(job: Job, recipe: Recipe, options: Mapping[str, Any], reading: Reading) -> Recipe:
    """Return the recipe with the values of any --calibrate-on, or refuse it for this model."""
    if (name := build(SampleOptions, options).calibrate_on) is None:
        return recipe
    kind = kind_for(recipe.modelling)
    if not kind.takes_sample:
        raise InputError(f"--calibrate-on does not apply to a {kind.title}.")
    return replace(recipe, sample=read_sample(job, name, reading))


def with_kept_files(recipe: Recipe, last: StoredModel | None) -> Recipe:
    """Return a corpus's recipe with the tokenizer and the sample that its last model keeps."""
    if last is None:
        return recipe
    if content := last.small_files([]).get(TOKENIZER):
        recipe = replace(
            recipe, tokenizing=replace(recipe.tokenizing, subwords=SubwordFile.of(content))
        )
    if recipe.sample is None and "calibrate_on" in last.metadata:
        table = pq.read_table(pa.BufferReader(last.file(SAMPLE)))
        recipe = replace(recipe, sample=table["value"].combine_chunks())
    return recipe


def sample_file(recipe: Recipe) -> dict[str, bytes]:
    """Return, by its name, the file in which a corpus keeps the recipe's sample, if it has one."""
    return {} if recipe.sample is None else {SAMPLE: parquet_bytes({"value": recipe.sample})}
