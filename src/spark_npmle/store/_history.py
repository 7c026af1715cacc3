"""Which batches a corpus holds after an update or a retraction."""

from dataclasses import dataclass, field, replace
from typing import Any

from spark_npmle._errors import InputError


@dataclass(frozen=True)
class Batch:
    """The record of one batch in a corpus's log: where its counts are, their hash and totals."""

    id: str
    # Paths in the log are relative to the corpus, so that it can be moved.
    path: str
    fingerprint: str
    tokens: int
    zero_counts: int
    total: int | None
    skipped: dict[str, int]
    # What its files were, and the options that they were read with.
    input: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class History:
    """A corpus's batches, oldest first, and enough about those that left to recognise a retry."""

    batches: list[Batch] = field(default_factory=list)
    # The fingerprints, by id, of those that left by --window.
    expired: dict[str, str] = field(default_factory=dict)
    retracted: list[str] = field(default_factory=list)

    def adding(self, batch: Batch, replacing: bool, window: int | None) -> "History":
        """Return the history with the batch added, or an equal one if it is already there.

        Other counts under a known id are refused unless `replacing`, and then keep that batch's
        place. With a `window`, only that many of the newest batches stay.
        """
        current = next((each for each in self.batches if each.id == batch.id), None)
        known = current.fingerprint if current else self.expired.get(batch.id)
        same = known == batch.fingerprint and (current is None or current.total == batch.total)
        if known and not same and not replacing:
            raise InputError(
                f"Batch {batch.id!r} was already added, with different input. Give --replace to "
                "swap it for this one, or choose another --batch-id."
            )
        if known and not same and current is None:
            raise InputError(
                f"Batch {batch.id!r} has left the window, so there is nothing to replace. To add "
                "this input as the newest batch, choose another --batch-id."
            )
        if same:
            batches = self.batches
        elif current:
            batches = [batch if each is current else each for each in self.batches]
        else:
            batches = [*self.batches, batch]
        leaving = batches[:-window] if window else []
        return History(
            batches[len(leaving) :],
            self.expired | {each.id: each.fingerprint for each in leaving},
            [each for each in self.retracted if each != batch.id],
        )

    def retracting(self, batch_id: str) -> "History":
        """Return the history without the batch, or this one if it has already gone.

        An unknown id is refused, and so is the only batch.
        """
        if batch_id in self.retracted or batch_id in self.expired:
            return self
        rest = [batch for batch in self.batches if batch.id != batch_id]
        if len(rest) == len(self.batches):
            latest = ", ".join(repr(batch.id) for batch in self.batches[-10:])
            raise InputError(f"The corpus has no batch {batch_id!r}. Its latest are: {latest}.")
        if not rest:
            raise InputError(
                f"Batch {batch_id!r} is the only one, and a version cannot be empty. Use update "
                "--replace, or delete the corpus."
            )
        return replace(self, batches=rest, retracted=[*self.retracted, batch_id])
