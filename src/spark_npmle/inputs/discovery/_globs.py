"""Expanding a path with wildcards."""

import fnmatch
import re
from collections.abc import Callable
from itertools import takewhile

from spark_npmle._errors import InputError
from spark_npmle.storage._location import Location
from spark_npmle.storage._storage import Status

# Lists what a wildcard may match in a directory, given that part of the pattern.
Lister = Callable[[Location, str], list[Status]]
Entry = tuple[Location, Status]

_WILD = re.compile(r"[*?\[{]")


def expand(named: Location, visible: Lister) -> tuple[list[Entry], Location]:
    """Return the matches, and the directory above the first wildcard.

    A name that exists is taken as it is, so that `day[1].csv` is not a pattern.
    """
    if status := named.status():
        return [(named, status)], named
    if not _WILD.search(named.path):
        raise InputError(f"{named} does not exist.")
    parts = named.path.strip("/").split("/")
    fixed = list(takewhile(lambda part: not _WILD.search(part), parts))
    base = Location(named.origin, "/" + "/".join(fixed), named.storage)
    matches = [(base, Status(base.name, True, 0, 0.0))]
    for part in parts[len(fixed) :]:
        parents = [entry for entry in matches if entry[1].is_directory]
        matches = [match for parent in parents for match in _match(parent, part, visible)]
    if not matches:
        raise InputError(f"{named} matches no file.")
    return list(dict(matches).items()), base


def _match(entry: Entry, part: str, visible: Lister) -> list[Entry]:
    parent = entry[0]
    if status := (parent / part).status():
        return [(parent / part, status)]
    if choice := re.fullmatch(r"(.*?)\{([^{}]*)\}(.*)", part):
        parts = [choice[1] + each + choice[3] for each in choice[2].split(",")]
        return [match for each in parts for match in _match(entry, each, visible)]
    if not _WILD.search(part):
        return []
    pattern = part.replace("[^", "[!")  # Shells and Hadoop negate with either.
    children = [(parent / child.name, child) for child in visible(parent, pattern)]
    if part == "**":
        below = [child for child in children if child[1].is_directory]
        return [entry, *(match for each in below for match in _match(each, part, visible))]
    return [child for child in children if fnmatch.fnmatchcase(child[1].name, pattern)]
