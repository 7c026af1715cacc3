"""Removing old versions and dead runs' leftovers, safely beside writers and other vacuums."""

import sys
import time

from spark_npmle.storage._runs import RUN_NAME, known_dead, start_time
from spark_npmle.store._corpus import DATA, RUNS, Corpus
from spark_npmle.store._json import JsonObject
from spark_npmle.store._transaction import ENTRY, LEASE_PREFIX, may_still_commit, remove_unused

# An earlier release renamed a dead run's directory so, before it deleted it.
_FENCED = ".fenced"


def vacuum(corpus: Corpus, keep: int, grace_seconds: float) -> JsonObject:
    """Remove all but the last versions and what running writers need, and say what was done.

    The order of the reads makes this safe. A writer takes its lease before it reads a version or
    writes data. So whatever we saw before the leases has a live lease, or belongs to a run that
    can no longer commit; and the log, read again after them, shows all that such runs did commit.
    """
    corpus.require()
    numbers = corpus.numbers()
    names = [child.name for child in (corpus.root / DATA).children()]
    live, fenced = _remove_dead_runs(corpus, grace_seconds)

    oldest = min([numbers[-keep:][0], *live.values()])
    dropped = [number for number in numbers if number < oldest]
    # Entries go before their data, so a version that is listed is always whole.
    corpus.drop_before(oldest)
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


def _remove_dead_runs(corpus: Corpus, grace_seconds: float) -> tuple[dict[str, int], int]:
    """Delete the dead runs' leases. Return each live run's base version, and how many were dead."""
    runs, live, dead = corpus.root / RUNS, {}, 0
    for name in (child.name for child in runs.children()):
        if not RUN_NAME.fullmatch(name.removesuffix(_FENCED)):
            continue
        run = runs / name
        files = [child for child in run.children() if not child.is_directory]
        leases = [file.name for file in files if file.name.startswith(LEASE_PREFIX)]
        has_entry = any(file.name == ENTRY for file in files)
        half_fenced = name.endswith(_FENCED) or (has_entry and not leases)
        heard = max((file.modified for file in files), default=start_time(name))
        if half_fenced or known_dead(name) or time.time() - heard > grace_seconds:
            for lease in leases:
                (run / lease).delete()
            if may_still_commit(corpus, run):  # It needs its data, and only the latest version.
                live[name] = sys.maxsize
                continue
            run.delete()
            dead += 1
        elif leases:
            live[name] = int(leases[0].removeprefix(LEASE_PREFIX))
    return live, dead
