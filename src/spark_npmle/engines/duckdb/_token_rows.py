"""Taking rows apart into their symbols, and putting them together again."""

from collections.abc import Sequence

from duckdb import DuckDBPyRelation


def exploded(rows: DuckDBPyRelation) -> DuckDBPyRelation:
    carried = ", ".join(f'"{name}"' for name in rows.columns if name != "symbols")
    numbered = rows.select(
        f"row_number() over () as id, struct_pack({carried}) as carried, "
        "if(len(symbols) > 0, symbols, [null::varchar]) as symbols"
    )
    each = numbered.select(
        'id, carried, unnest(range(len(symbols))) as "at", unnest(symbols) as symbol'
    )
    # Only a row's first symbol carries the rest of the row through the joins.
    return each.select('* replace (if("at" = 0, carried, null) as carried)')


def gathered(
    frame: DuckDBPyRelation, sums: Sequence[str], lists: Sequence[str]
) -> DuckDBPyRelation:
    aggregates = ["any_value(carried) as carried"]
    aggregates += [f"sum({name})::bigint as {name}" for name in sums]
    aggregates += [
        f'coalesce(list({name} order by "at") filter (count is not null), []) as {name}'
        for name in lists
    ]
    return frame.aggregate(", ".join(aggregates), "id").select("carried.*, * exclude (carried)")
