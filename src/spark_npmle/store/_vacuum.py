"""Removing old versions and dead runs' leftovers, safely beside writers and other vacuums."""

import time
from contextlib import suppress

from spark_npmle.store._corpus import DATA, RUNS, Corpus
from spark_npmle.store._files import Location
from spark_npmle.store._json import Document
from spark_npmle.store._runs import RUN_NAME, known_dead
from spark_npmle.store._transaction import LEASE_PREFIX, remove_unused

_FENCED = ".fenced"


def vacuum(corpus: Corpus, keep: int, grace_seconds: float) -> Document:
    """The order of the reads is what makes this safe.

    A writer takes its lease before it reads a version or writes data. So whatever we saw before
    the leases has a live lease, or belongs to a run that can no longer commit; and the log, read
    again after them, shows all that such runs did commit.
    """
    corpus.require()
    numbers = corpus.numbers()
    names = [child.name for child in (corpus.root / DATA).children()]
    live, fenced = _sort_runs(corpus.root / RUNS, grace_seconds)

    oldest = min([numbers[-keep:][0], *live.values()])
    dropped = [number for number in numbers if number < oldest]
    # Entries go before their data, so a version that is listed is always whole.
    for number in dropped:
        corpus.entry(number).delete()
    versions = corpus.versions()
    removed = sum(
        remove_unused(corpus, f"{DATA}/{name}", versions)
        for name in names
        if RUN_NAME.fullmatch(name) and name not in live
    )
    return {
        "versions_dropped": dropped,
        "versions_kept": [version.version for version in versions],
        "directories_removed": removed,
        "dead_runs": fenced,
        "running": len(live),
    }


def _sort_runs(runs: Location, grace_seconds: float) -> tuple[dict[str, int], int]:
    """Fence off the dead runs. Returns the live ones' base versions, and the number of dead."""
    live, dead = {}, 0
    for run in runs.children():
        if run.name.endswith(_FENCED):
            (runs / run.name).delete()
        if not RUN_NAME.fullmatch(run.name):
            continue
        files = (runs / run.name).children()
        silence = time.time() - max(each.modified for each in [run, *files])
        if known_dead(run.name) or silence > grace_seconds:
            with suppress(FileNotFoundError):  # It has ended, or another vacuum was first.
                (runs / run.name).rename(runs / (run.name + _FENCED))
            (runs / (run.name + _FENCED)).delete()
            dead += 1
        for each in (runs / run.name).children():
            if each.name.startswith(LEASE_PREFIX):
                live[run.name] = int(each.name.removeprefix(LEASE_PREFIX))
    return live, dead
