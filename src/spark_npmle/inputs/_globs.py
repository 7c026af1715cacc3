"""Expanding a path with wildcards."""

import fnmatch
import re
from collections.abc import Callable
from itertools import takewhile

from spark_npmle._errors import InputError
from spark_npmle.store._files import Location
from spark_npmle.store._filesystem import Status

# Lists what a wildcard may match in a directory, given that part of the pattern.
Lister = Callable[[Location, str], list[Status]]

_WILD = re.compile(r"[*?\[{]")


def expand(named: Location, visible: Lister) -> tuple[list[Location], Location]:
    """The matches, and the directory above the first wildcard.

    A name that exists is taken as it is, so that `day[1].csv` is not a pattern.
    """
    if named.exists():
        return [named], named
    if not _WILD.search(named.path):
        raise InputError(f"{named} does not exist.")
    parts = named.path.strip("/").split("/")
    fixed = list(takewhile(lambda part: not _WILD.search(part), parts))
    base = Location(named.origin, "/" + "/".join(fixed), named.system)
    matches = [base]
    for part in parts[len(fixed) :]:
        matches = [match for parent in matches for match in _match(parent, part, visible)]
    if not matches:
        raise InputError(f"{named} matches no file.")
    return list(dict.fromkeys(matches)), base


def _match(parent: Location, part: str, visible: Lister) -> list[Location]:
    if (parent / part).exists():
        return [parent / part]
    if choice := re.fullmatch(r"(.*?)\{([^{}]*)\}(.*)", part):
        parts = [choice[1] + each + choice[3] for each in choice[2].split(",")]
        return [match for each in parts for match in _match(parent, each, visible)]
    if not _WILD.search(part):
        return []
    children = visible(parent, part)
    if part == "**":
        below = [parent / child.name for child in children if child.is_directory]
        return [parent, *(match for each in below for match in _match(each, part, visible))]
    return [parent / child.name for child in children if fnmatch.fnmatchcase(child.name, part)]
