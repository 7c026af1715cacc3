"""Which of an Iceberg table's metadata files is the current one, with no catalog to ask."""

import gzip
import json
import re
from typing import Any

from spark_npmle._errors import InputError, warn
from spark_npmle.storage._location import Location

# Hadoop's tables have `v7.metadata.json`, and a catalog's have `00007-UUID.metadata.json`.
METADATA_NAME = re.compile(r"(?:v(\d+)|(\d+)-[0-9a-f-]{36})(?:\.gz)?\.metadata\.json(?:\.gz)?")

_CURE = "Name the current .metadata.json file as the input, or use --table."


def metadata_text(file: Location) -> bytes:
    """Return the JSON of a metadata file, which may be compressed."""
    data = file.read()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def current_metadata(directory: Location) -> Location:
    """Return the current file in a table's `metadata` directory. Refuse or warn if it is in doubt.

    Hadoop's tables commit by creating the next name, so the highest is current, even when
    version-hint.text lags. A catalog commits a file after it is written, and may never do so.
    """
    hint_file = directory / "version-hint.text"
    # Read before the listing, so that a commit in between cannot put it ahead.
    hint = hint_file.read().decode(errors="replace").strip() if hint_file.exists() else ""
    files = [each for each in directory.children() if METADATA_NAME.fullmatch(each.name)]
    numbers = {each.name: int(re.findall(r"\d+", each.name)[0]) for each in files}
    highest, lowest = max(numbers.values()), min(numbers.values())
    name, *rivals = (each for each, number in numbers.items() if number == highest)
    rivals += [each for each in numbers if each.startswith("v") != name.startswith("v")]
    if hint.isdecimal():
        rivals += [f"the version {hint} of {hint_file.name}"] if int(hint) > highest else []
    elif hint and not name.startswith(hint):
        rivals.append(f"what {hint_file.name} names")
    if not rivals and not name.startswith("v"):
        # A table that was dropped can leave higher numbers than those of one made in its place.
        suspects = {each for each, number in numbers.items() if number == lowest}
        suspects.add(max(files, key=lambda each: each.modified).name)
        own = _table_id(directory / name)
        rivals = [each for each in sorted(suspects - {name}) if _table_id(directory / each) != own]
    if rivals:
        raise InputError(
            f"The current state of the Iceberg table {directory.parent} is in doubt: it could be "
            f"{name} or {rivals[0]}. {_CURE}"
        )
    is_hinted = int(hint) == highest if hint.isdecimal() else bool(hint)
    if not (name.startswith("v") or is_hinted):
        warn(
            f"Reading {directory / name}, the Iceberg table's newest metadata. Only its catalog "
            f"knows whether that was committed. {_CURE}"
        )
    return directory / name


def _table_id(file: Location) -> Any:
    """Return the UUID of the table that a metadata file belongs to."""
    return json.loads(metadata_text(file)).get("table-uuid")
