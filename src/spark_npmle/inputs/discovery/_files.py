"""From the paths, directories and globs that a user names to the files that will be read."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import takewhile

from spark_npmle._errors import InputError, raise_unless_files_fault, warn
from spark_npmle.inputs.discovery._table_logs import SINK_LOG, TableLogs, uncommitted
from spark_npmle.inputs.streams._files import InputFile, is_hidden, is_ignored
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.tables._snapshot import TableFile
from spark_npmle.inputs.tables._table import table_described_by, table_in
from spark_npmle.storage._location import Location
from spark_npmle.storage._storage import Status

Entry = tuple[Location, Status]
_WILD = re.compile(r"[*?\[{]")
# Files that writers leave beside their data, which nobody needs to be told were ignored.
_MARKERS = re.compile(
    rf"_SUCCESS|_(common_)?metadata|{SINK_LOG}|_(started|committed)_.*|.*\.crc|\.DS_Store"
)


IGNORING = "To leave out files that are no input, give --ignore GLOB."
_LARGE_GZIP = 128 * MIB


def list_files(inputs: Sequence[Location], ignore: Sequence[str] = ()) -> list[InputFile]:
    """Return the files to read, each once, in order of name.

    Of a Delta or an Iceberg table, they are the files of its current snapshot. Any other
    file is left out if a glob of `ignore` matches it.
    """
    if not inputs:
        raise InputError("No input was given.")
    finder = _FileFinder(ignore)
    try:
        for named in inputs:
            finder.add(named)
        if not finder.files:
            raise InputError("--ignore leaves no file to read.")
        files = _committed_files(list(finder.files.values()), TableLogs(finder.hidden))
    except OSError as error:
        raise_unless_files_fault(error)
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
    if finder.repeated:
        warn(f"{finder.repeated:,} files were named more than once. Each is read once.")
    if finder.link:
        warn(f"{finder.link} are one file, by a link. It is counted under each name.")
    if ignored := [location for location in finder.ignored if location not in finder.files]:
        warn(
            f"Ignored {len(ignored):,} hidden entries, such as {ignored[0]}. "
            "To read one, give it by name."
        )
    for file in files:
        if file.size > _LARGE_GZIP and file.location.path.endswith(".gz"):
            warn(
                f"{file} is a large gzip file, which cannot be split, so one core reads all of it. "
                "Several smaller files, or bzip2, would be read in parallel."
            )
            break
    return sorted(files, key=lambda file: file.location.uri)


class _FileFinder:
    """Collects the files under some paths, and notes hidden, repeated and linked ones."""

    def __init__(self, ignore: Sequence[str]) -> None:
        """Start with no files found. Those that a glob of `ignore` matches will be left out."""
        self._ignore, self._left_out = ignore, 0
        self.files: dict[Location, InputFile] = {}
        self.hidden: dict[Location, list[str]] = {}
        self.ignored: list[Location] = []
        self.repeated = 0
        self.link = ""
        self._by_inode: dict[int, Location] = {}
        self._children = cache(Location.children)
        # A table that is named twice is listed once, since a commit could land in between.
        self._tables: dict[Location, list[TableFile] | None] = {}

    def add(self, named: Location) -> None:
        """Collect the files that a path, directory or glob names. Refuse one that has none."""
        roots, base = self._expand_glob(named)
        before = len(self.files) + self.repeated + self._left_out
        for root in roots:
            if live := self._table_at(root, is_named=root[0] == named):
                for each in live:
                    self._keep(each)
                continue
            found = list(self._files_under(root))
            total = sum(status.size for _, status in found)
            for location, status in found:
                # The directories above the one that was named are not the user's concern.
                if self._ignore and is_ignored(
                    location.path[len(base.parent.path) :], self._ignore
                ):
                    self._left_out += 1
                    continue
                if status.size < 0:
                    raise InputError(
                        f"{location} is a broken link, a pipe or the like, and not a file. "
                        + IGNORING
                    )
                file = InputFile(
                    location, status.size, root[0], base, status.modified, total, inode=status.inode
                )
                if self._keep(file) and status.inode and not self.link:
                    other = self._by_inode.setdefault(status.inode, location)
                    if other is not location and other.resolved() == location.resolved():
                        self.link = f"{location} and {other}"
        if len(self.files) + self.repeated + self._left_out == before:
            raise InputError(f"{named} holds no files to read.")

    def _keep(self, file: InputFile) -> bool:
        """Collect a file, and return whether it is new. Refuse one that would be read two ways."""
        known = self.files.get(file.location)
        if known is None:
            self.files[file.location] = file
            return True
        if known is not file and (isinstance(known, TableFile) or isinstance(file, TableFile)):
            raise InputError(
                f"{file} belongs to a table, and would be read a second time. Name one snapshot "
                "of the table and nothing inside it, or use --table."
            )
        self.repeated += 1
        return False

    def _table_at(self, root: Entry, is_named: bool) -> list[TableFile] | None:
        """Return the live files if this is a table's directory, or its metadata given by name."""
        location, status = root
        if location not in self._tables:
            if status.is_directory:
                names = {child.name for child in self._children(location)}
                self._tables[location] = table_in(location, names)
            elif is_named:
                self._tables[location] = table_described_by(location)
        return self._tables.get(location)

    def _expand_glob(self, named: Location) -> tuple[list[Entry], Location]:
        """Return the paths that a glob matches, and the directory above its first wildcard.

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
            matches = [match for parent in parents for match in self._match_part(parent, part)]
        if not matches:
            raise InputError(f"{named} matches no file.")
        return list(dict(matches).items()), base

    def _match_part(self, entry: Entry, part: str) -> list[Entry]:
        """Return what one part of a glob, between two slashes, matches in the directory `entry`."""
        parent = entry[0]
        if status := (parent / part).status():
            return [(parent / part, status)]
        if choice := re.fullmatch(r"(.*?)\{([^{}]*)\}(.*)", part):
            parts = [choice[1] + each + choice[3] for each in choice[2].split(",")]
            return [match for each in parts for match in self._match_part(entry, each)]
        if not _WILD.search(part):
            return []
        pattern = part.replace("[^", "[!")  # Shells and Hadoop negate with either.
        children = [
            (parent / child.name, child) for child in self._visible_children(parent, pattern)
        ]
        if part == "**":
            below = [child for child in children if child[1].is_directory]
            return [entry, *(match for each in below for match in self._match_part(each, part))]
        return [child for child in children if fnmatch.fnmatchcase(child[1].name, pattern)]

    def _files_under(self, root: Entry) -> Iterator[Entry]:
        """Yield the root if it is a file, or else every file below it that is not hidden."""
        pending = [root]
        while pending:
            location, status = entry = pending.pop()
            if status.is_directory:
                pending += [
                    (location / each.name, each) for each in self._visible_children(location, "*")
                ]
            else:
                yield entry

    def _visible_children(self, directory: Location, pattern: str) -> list[Status]:
        """List a directory, without its hidden entries unless the glob `pattern` asks for them."""
        children = self._children(directory)
        hidden = self.hidden[directory] = [each.name for each in children if is_hidden(each.name)]
        if not hidden or is_hidden(pattern):
            return children
        wanted = [name for name in fnmatch.filter(hidden, pattern) if not _MARKERS.fullmatch(name)]
        self.ignored.extend(directory / name for name in wanted)
        return [each for each in children if not is_hidden(each.name)]


def _committed_files(files: list[InputFile], logs: TableLogs) -> list[InputFile]:
    """Return the files, without those that a Structured Streaming job has not committed.

    Files of a Delta, Hudi, Iceberg or transactional Hive table are refused, unless its log listed
    them. Either sort of file is read, with a warning, if it was given by name.
    """
    sinks: dict[Location, list[InputFile]] = defaultdict(list)
    for directory, group in by_directory(_outside_tables(files)).items():
        if problem := logs.table_of(directory):
            if any(file.base != file.location for file in group):
                raise InputError(problem)
            warn(problem)
        elif sink := logs.sink_of(directory):
            sinks[sink] += group
    left_out: set[Location] = set()
    for sink, group in sinks.items():
        whole = any(sink.is_within(file.root) for file in group)
        if stray := uncommitted(sink, [file.location for file in group], whole):
            dropped = stray - {file.base for file in group}
            warn(
                f"The stream that writes {sink} has not committed {len(stray):,} of the files, "
                f"such as {min(stray)}. They are {'ignored' if dropped else 'read, as named'}."
            )
            left_out |= dropped
    if len(left_out) == len(files):
        raise InputError(f"{min(sinks)} holds no files that its stream has committed.")
    return [file for file in files if file.location not in left_out] if left_out else files


def _outside_tables(files: Iterable[InputFile]) -> list[InputFile]:
    """Return the files that were found by listing directories, and not in a table's log."""
    return [file for file in files if not isinstance(file, TableFile)]


def by_directory(files: Iterable[InputFile]) -> dict[Location, list[InputFile]]:
    """Group files by the directory that holds them."""
    groups = defaultdict(list)
    for file in files:
        groups[file.location.uri.rpartition("/")[0]].append(file)
    return {group[0].location.parent: group for group in groups.values()}


def check_apart(output: Location, flag: str, inputs: Sequence[Location]) -> None:
    """Refuse an output that a later run would read, or whose replacement would destroy input."""
    target = output.resolved()
    for named in inputs:
        place = named.resolved()
        if target.is_within(place) or place.is_within(target):
            raise InputError(f"{flag} {output} overlaps the input {named}. Keep the two apart.")
