"""Dates before 15 October 1582 in files that count days by the Julian calendar, as old Spark did.

Spark reads such a date as the one that is spelled the same today, and so does this.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from pyarrow import types

SPARK_VERSION = b"org.apache.spark.version"

# The first day of the Gregorian calendar, in days since 1970.
_REFORM = -141_427

# 1 March of the Julian year 0. Counting from March puts the leap day last.
_JULIAN_MARCH = -719_470


def has_julian_dates(metadata: Mapping[bytes, bytes]) -> bool:
    """Return whether a parquet footer shows Spark 2, or a later one in its LEGACY mode."""
    is_old = metadata.get(SPARK_VERSION, b"3").startswith((b"1.", b"2."))
    return is_old or b"org.apache.spark.legacyDateTime" in metadata


def as_gregorian(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Return a batch with each Julian date as the Gregorian one of that year, month and day."""
    return pa.record_batch(list(map(_converted, batch.columns)), batch.schema.names)


def _converted(array: pa.Array) -> pa.Array:
    """Return an array with the dates in it converted, at any depth of structs and lists."""
    kind = array.type
    if "date32" not in str(kind):
        return array
    if types.is_struct(kind):
        fields = list(map(_converted, array.flatten()))
        return pa.StructArray.from_arrays(fields, kind.names, mask=array.is_null())
    if types.is_list(kind):
        whole = pa.concat_arrays([array])  # Arrow takes a mask only with offsets that are no slice.
        return pa.ListArray.from_arrays(
            whole.offsets, _converted(whole.values), mask=whole.is_null()
        )
    if not types.is_date32(kind):
        return array
    days = array.view(pa.int32()).fill_null(0).to_numpy().astype(np.int64)
    years = (4 * (days - _JULIAN_MARCH) + 3) // 1461
    since_march = days - _JULIAN_MARCH - 1461 * years // 4
    march = ((years - 1970) * 12 + 2).astype("datetime64[M]").astype("datetime64[D]")
    moved = np.where(days < _REFORM, march.astype(np.int64) + since_march, days)
    return pa.array(moved.astype(np.int32), mask=array.is_null().to_numpy(False)).view(kind)
