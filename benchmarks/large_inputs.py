"""The large inputs that processes.py times its runs on."""

import gzip
import json
import os
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from harness import data

COPIES = 9


@cache
def novels():
    return b"".join(
        gzip.decompress(path.read_bytes()) for path in sorted((data() / "eltec").iterdir())
    )


@cache
def tokens():
    return pa.array(novels().decode().split())


def content_as(kind):
    """Return the novels as one file's bytes: lines of text or of JSON, or a word a row."""
    if kind == "text":
        return novels()
    if kind.startswith("jsonl"):
        lines = (
            json.dumps({"id": n, "line": t}) for n, t in enumerate(novels().decode().split("\n"))
        )
        content = "\n".join(lines).encode()
        return pa.compress(content, "zstd", asbytes=True) if kind.endswith("zst") else content
    sink = pa.BufferOutputStream()
    if kind == "parquet":
        pq.write_table(pa.table({"token": tokens()}), sink)
    else:  # Quoted only where it is needed, as most writers do.
        quoted = pc.binary_join_element_wise(
            '"', pc.replace_substring(tokens(), '"', '""'), '"', ""
        )
        fields = pc.if_else(pc.match_substring_regex(tokens(), '[",]'), quoted, tokens())
        sink.write("\n".join(["id,token", *(f"7,{each}" for each in fields.to_pylist())]).encode())
    return sink.getvalue().to_pybytes()


def repeated(work, kind, copies=COPIES):
    """Return a directory with the novels that many times over, as hard links."""
    directory, suffix = work / f"{kind}-{copies}", {"text": "txt"}.get(kind, kind)
    if not directory.exists():
        directory.mkdir()
        (directory / f"0.{suffix}").write_bytes(content_as(kind))
        for copy in range(1, copies):
            os.link(directory / f"0.{suffix}", directory / f"{copy}.{suffix}")
    return directory


def many_symbols(work):
    """Return a directory of 30 million rows, of 20 million distinct symbols."""
    directory, random = work / "symbols", np.random.default_rng(0)
    if not directory.exists():
        directory.mkdir()
        for part, ids in enumerate(np.array_split(np.arange(20_000_000), 10)):
            repeats = random.zipf(1.3, ids.size // 2) % 20_000_000
            every = pa.array(random.permutation(np.concatenate([ids, repeats]))).cast("string")
            names = pc.binary_join_element_wise("symbol", every, "")
            pq.write_table(pa.table({"token": names}), directory / f"{part}.parquet")
    return directory
