"""From an ARPA file to a model: the words are read on the driver, and the rest stream to shards."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError, warn
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts
from spark_npmle.engines._mapper import Channel, Mapper, Sent, Shard
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.kinds.backoff._arpa_reader import ArpaReader, refusal
from spark_npmle.kinds.backoff._arpa_text import CAPITAL_UNKNOWN
from spark_npmle.kinds.backoff._tables import LanguageModel, tables
from spark_npmle.kinds.backoff.maths._shards import Sharding, plan_sharding, shard_size
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN, Words, hashes
from spark_npmle.kinds.backoff.steps._new_tables import addressed, loads_of, new_tables, sum_loads

# What KenLM gives an unknown word if the file has no <unk>.
_WITHOUT_UNKNOWN = 1e-100

# Each block's words are looked up in a fresh table of all words, so a block is this much larger.
_BLOCK_PER_VOCABULARY = 2


@dataclass(frozen=True)
class _Unigrams:
    """A file's words as it spells them, by id: the markers, and then the likeliest first."""

    spellings: pa.Array
    probability: Floats


def imported(mapper: Mapper, file: InputFile) -> tuple[LanguageModel, list[int]]:
    """Return the model in an ARPA file, and its number of n-grams of each order.

    Left out are the n-grams that no sentence can use: those with <s> after their first word.
    """
    reader = ArpaReader(file)
    unigrams = _unigrams(file, reader)
    order, size, total = max(len(reader.sizes), 2), len(unigrams.spellings), sum(reader.sizes)

    # The shards depend on how many n-grams each word has, so those first go to parts by a hash.
    parts, channels = -(-total // shard_size(total)), list(map(_entries, range(1, order + 1)))
    read = mapper.scatter_tasks([file], partial(_send, unigrams.spellings, parts), channels)
    loads = mapper.gather(read, parts, partial(_checked_loads, file, order))
    sharding = plan_sharding(sum_loads(loads, size))

    placed = mapper.exchange(read, parts, partial(_model_rows, order, sharding), tables(order))
    made = new_tables(mapper, placed, sharding.shards, partial(_as_they_are, order), order)
    symbols = pa.concat_arrays([pa.array(MARKERS), unigrams.spellings[len(MARKERS) :]])
    words = symbols, np.zeros(size, np.int64), unigrams.probability
    return LanguageModel(*words, order, sharding, made.shards, made.sizes), [size, *made.ngrams]


def _unigrams(file: InputFile, reader: ArpaReader) -> _Unigrams:
    """Read a file as far as the end of its 1-grams, and give those their ids."""
    blocks = list(takewhile(lambda entries: entries.order == 1, reader))
    words = pa.chunked_array([each.words for each in blocks], pa.string()).combine_chunks()
    probability = np.concatenate([[], *(each.probability for each in blocks)])
    first_places = pc.index_in(words, words).to_numpy()
    for row in np.flatnonzero(first_places != np.arange(len(words)))[:1].tolist():
        lines = np.concatenate([each.lines for each in blocks])
        problem = f"this 1-gram is also on line {lines[first_places[row]]:,}"
        raise refusal(file, lines[row], problem)

    markers = list(MARKERS)
    *places, capital = pc.index_in(pa.array([*markers, CAPITAL_UNKNOWN]), words).to_pylist()
    for marker in (START, END):
        if places[marker] is None:
            line = blocks[-1].lines[-1] if blocks else 1
            raise InputError(
                f"{file}, line {line:,}: the 1-grams end without {MARKERS[marker]}. Only a model "
                "of sentences can be imported: write it with <s> and </s>."
            )
    if places[UNKNOWN] is None and capital is not None:
        markers[UNKNOWN], places[UNKNOWN] = CAPITAL_UNKNOWN, capital
    elif capital is not None:
        warn(f"{file} has both <unk> and <UNK>. Unlike in KenLM, the second is a word like any.")
    elif places[UNKNOWN] is None:
        warn(f"{file} has no <unk>. As in KenLM, an unknown word gets a probability of 1e-100.")

    of_markers = [_WITHOUT_UNKNOWN if at is None else probability[at] for at in places]
    of_markers[START] = 0.0
    others = np.delete(np.arange(len(words)), [at for at in places if at is not None])
    others = others[np.argsort(-probability[others], kind="stable")]
    spellings = pa.concat_arrays([pa.array(markers), words.take(others)])
    return _Unigrams(spellings, np.concatenate([of_markers, probability[others]]))


def _entries(order: int) -> Channel:
    """Return the name and record type of a file's n-grams of one order, as they were read."""
    numbers = [("line", np.int64), ("probability", float), ("backoff", float)]
    return Channel(f"entries/{order}", np.dtype([("words", np.int32, (order,)), *numbers]))


def _send(spellings: pa.Array, parts: int, file: InputFile) -> Iterator[Sent]:
    """Read a whole file, and send its n-grams, as word ids, to the parts that their hashes pick."""
    for each in ArpaReader(file, _BLOCK_PER_VOCABULARY * spellings.nbytes):
        ids = pc.index_in(each.words, spellings)
        if ids.null_count:
            at = pc.index(ids.is_null(), True).as_py()
            problem = f"the word {each.words[at].as_py()[:60]!r} is not among the 1-grams"
            raise refusal(file, each.lines[at // each.order], problem)
        words: Words = ids.to_numpy().reshape(-1, each.order)
        channel, usable = _entries(each.order), (words[:, 1:] != START).all(axis=1)
        numbers = {"line": each.lines, "probability": each.probability, "backoff": each.backoff}
        records = channel.records(words=words, **numbers).compress(usable)
        yield channel, records, (hashes(words)[usable] % np.uint64(parts)).astype(np.int64)


def _checked_loads(file: InputFile, order: int, part: Shard) -> list[tuple[Words, Ints]]:
    """Return the `loads_of` a part's n-grams at each order, refusing one that is listed twice."""
    result = []
    for length in range(2, order + 1):
        records = part.read(_entries(length))
        keys = hashes(records["words"])
        if not run_starts(np.sort(keys)).all():
            rows = np.lexsort([records["line"], keys])
            second = int(np.argmin(run_starts(keys[rows])))
            earlier, line = records["line"][rows[second - 1 : second + 1]]
            raise refusal(file, line, f"this {length}-gram is also on line {earlier:,}")
        result.append(loads_of(records["words"]))
    return result


def _model_rows(order: int, sharding: Sharding, part: Shard) -> Iterator[Sent]:
    """Send a part's probabilities, and its back-off weights other than 1, to the model's shards."""
    for length in range(1, order + 1):
        records = part.read(_entries(length))
        if length > 1:
            yield addressed(sharding, records["words"], records["probability"], is_context=False)
        if length < order:
            records = records.compress(records["backoff"] != 1)
            yield addressed(sharding, records["words"], records["backoff"], is_context=True)


def _as_they_are(order: int, shard: Shard) -> Iterator[Sent]:
    """Send a shard's tables to itself, which brings each one's rows together for storing."""
    return ((table, shard.read(table), shard.number) for table in tables(order))
