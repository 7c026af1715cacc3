"""The tables of a model by groups and time."""

import pyarrow as pa

from spark_npmle.store._models import PROBABILITIES

PAIRS, GROUPS = "pairs", "groups"

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()

# A batch. Periods are numbered from the one that holds the start of 1970, and are 0 without times.
EVENTS = pa.schema({"period": _WHOLE, "group": _TEXT, "symbol": _TEXT, "count": _WHOLE})

TABLES = {
    PROBABILITIES: pa.schema({"symbol": _TEXT, "count": _WHOLE, "probability": _REAL}),
    PAIRS: pa.schema({"group": _TEXT, "symbol": _TEXT, "count": _WHOLE, "probability": _REAL}),
    GROUPS: pa.schema({"group": _TEXT, "tokens": _WHOLE, "backoff": _REAL, "unseen_mass": _REAL}),
}
