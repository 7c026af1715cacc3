"""What a user would write in place of spark-npmle: python peers.py NAME FORMAT INPUT OUTPUT."""

import sys
from collections import Counter
from pathlib import Path


def spark(kind, source, output):
    """A bare word count, with default settings, that only writes its counts."""
    from pyspark.sql import SparkSession
    from pyspark.sql import functions as F

    session = SparkSession.builder.getOrCreate()
    if kind == "text":
        tokens = session.read.text(source).select(F.explode(F.split("value", " ")).alias("token"))
    else:
        tokens = session.read.parquet(source)
    tokens.groupBy("token").count().write.parquet(output)


def nltk(kind, source, output):
    """Counter, and then NLTK's Simple Good-Turing."""
    import pyarrow as pa
    import pyarrow.parquet as pq
    from nltk.probability import FreqDist, SimpleGoodTuringProbDist

    counts = Counter()
    for path in Path(source).iterdir():
        if kind == "text":
            with path.open(encoding="utf-8") as lines:
                for line in lines:
                    counts.update(line.split())
        else:
            for batch in pq.ParquetFile(path).iter_batches():
                counts.update(batch["token"].to_pylist())
    smoothed = SimpleGoodTuringProbDist(FreqDist(counts))
    table = {"symbol": list(counts), "probability": [smoothed.prob(token) for token in counts]}
    pq.write_table(pa.table(table), output)


def duckdb(kind, source, output):
    """A bare word count."""
    import duckdb

    if kind == "text":
        lines = "read_csv(?, columns={'line': 'text'}, delim='\x01', quote='', auto_detect=false)"
        tokens = f"select unnest(string_split(line, ' ')) as token from {lines}"
    else:
        tokens = "select token from read_parquet(?)"
    query = f"select token, count(*) from ({tokens}) group by token"
    duckdb.sql(query, params=[f"{source}/*"]).write_parquet(output)


if __name__ == "__main__":
    {"spark": spark, "nltk": nltk, "duckdb": duckdb}[sys.argv[1]](*sys.argv[2:])
