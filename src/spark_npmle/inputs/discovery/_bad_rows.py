"""Saying which row was refused. A quick scan cannot tell, so the file is looked at again."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import LONG_LINE, MIB
from spark_npmle.inputs.values._rows import BadRowError, Wanted

# If a refusal names no file, all of them are searched, as long as they hold no more than this.
MOST_BYTES_SEARCHED = 4096 * MIB


@contextmanager
def numbering_refusals(source: Input, wanted: Wanted) -> Iterator[None]:
    """If the block refuses a row of the input, refuse it again with its file and its number."""
    try:
        yield
    except BadRowError:
        raise
    except InputError as error:
        if source.reading.max_bad_rows:  # Every row has been looked at.
            raise
        try:
            _read_again(source, wanted, str(error))
        except BadRowError as numbered:
            raise numbered from None
        except (InputError, OSError) as other:  # No row is at fault, unless one is too long.
            if LONG_LINE in str(other):
                raise other from None
        raise


def _read_again(source: Input, wanted: Wanted, message: str) -> None:
    """Read the files that a message names, or else all, and refuse the first bad row by number."""
    is_named = any(_is_named(file, message) for file in source.files)
    if not is_named and sum(file.text_size for file in source.files) > MOST_BYTES_SEARCHED:
        return
    needed = Wanted(roles=wanted.roles, check=wanted.check)
    for each in source.sources:
        pairs = zip(each.files, each.numbers, strict=True)
        if files := [(f, n) for f, n in pairs if not is_named or _is_named(f, message)]:
            deque(Batches(each, needed, finds_rows=True).of_files(files), maxlen=0)


def _is_named(file: InputFile, message: str) -> bool:
    """Return whether a message names a file, or the archive that holds it."""
    return file.path_text in message or str(file) in message
