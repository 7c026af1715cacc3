"""Publishing a corpus's next version, beside other writers."""

import warnings
from collections.abc import Callable

from spark_npmle._errors import ConflictError, InputWarning
from spark_npmle._progress import log
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Version
from spark_npmle.store._transaction import Transaction
from spark_npmle.workflows._job import Work
from spark_npmle.workflows.corpus._settings import (
    changed_fitting,
)
from spark_npmle.workflows.corpus._versions import build_version

# From the latest version, the next one's number and its model's path: that version, and its recipe.
Plan = Callable[[Version | None, int, str], tuple[Version, Recipe]]

# Each lost race means that another writer has landed, so this many writers can run at once.
_ATTEMPTS = 10


def publish(work: Work, turn: Transaction, plan: Plan, refit: bool = False) -> tuple[int, bool]:
    """Plan on the latest version, build and commit; start over if another writer was quicker.

    Return the number of the version that holds the change, and whether it is new.
    """
    corpus = turn.corpus
    for _ in range(_ATTEMPTS):
        last = corpus.latest()
        number = last.version + 1 if last else 1
        planned, recipe = plan(last, number, f"{turn.data}/model-{number}")
        if last and planned.history == last.history and not _refits(planned, last, refit):
            return number - 1, False
        if turn.commit(build_version(work, corpus, last, planned, recipe)):
            return number, True
        log.info("Another writer published version %d first: merging again", number)
    raise ConflictError(
        f"Other writers published first {_ATTEMPTS} times in a row, so nothing was published. "
        "Run it again."
    )


def _refits(planned: Version, last: Version, allowed: bool) -> bool:
    """Say whether new fitting options alone make a version. A plain retry never does."""
    changed = changed_fitting(planned, last)
    if changed and not allowed:
        warnings.warn(
            f"The batch is already there, so {' and '.join(changed)} changed nothing. To refit the "
            "corpus, add --replace.",
            InputWarning,
            stacklevel=2,
        )
    return allowed and bool(changed)
