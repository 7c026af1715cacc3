"""What `model.json` says of the periods: their range, and the symbols that rise and fall."""

import numpy as np
import pyarrow as pa

from spark_npmle.kinds.groups.maths._timeline import HALF_LIVES, Timeline
from spark_npmle.kinds.groups.steps._periods import period_name
from spark_npmle.kinds.groups.steps._population import Population, sums_of
from spark_npmle.kinds.groups.steps._shards import ShardedCounts
from spark_npmle.store._json import JsonObject

# So many symbols are listed for each direction, with their counts in so many of the last periods.
_SYMBOLS, _PERIODS = 5, 40

# The columns of the population's shares that stand for lately, and for the whole log.
_LATELY, _OVERALL = 2, len(HALF_LIVES)


def describe_periods(
    sharded: ShardedCounts, timeline: Timeline, unit: str, population: Population, names: pa.Array
) -> JsonObject:
    """Return the periods' number and range, the last few, and the symbols that have moved most.

    A symbol's move is its term in the symmetric divergence between recent and overall shares.
    """
    numbers = timeline.numbers.tolist()
    result: JsonObject = {
        "number": len(numbers),
        "first": period_name(numbers[0], unit),
        "last": period_name(numbers[-1], unit),
        "predicted": period_name(numbers[-1] + 1, unit),
        "recent": [period_name(number, unit) for number in numbers[-_PERIODS:]],
        "recent_tokens": [int(tokens) for tokens in timeline.tokens[-_PERIODS:]],
        "rising": [],
        "falling": [],
    }
    if timeline.is_dealt:
        return result
    lately, overall = population.shares[:, [_LATELY, _OVERALL]].T
    moves = np.abs(lately - overall) * np.log(lately / overall)
    chosen = {}
    for direction, signed in (("rising", moves), ("falling", -moves)):
        leaders = np.argsort(-signed, kind="stable")[:_SYMBOLS]
        chosen[direction] = leaders[signed[leaders] > 0]
    sums = sums_of(sharded, np.concatenate(list(chosen.values())))
    for direction, symbols in chosen.items():
        for symbol in symbols.tolist():
            own, counts = sums[sums["symbol"] == symbol], np.zeros(timeline.size, np.int64)
            counts[own["period"]] = own["count"]
            shares = {"lately": float(lately[symbol]), "overall": float(overall[symbol])}
            said = {"symbol": names[symbol].as_py(), "counts": counts[-_PERIODS:].tolist()}
            result[direction].append(said | shares)
    return result
