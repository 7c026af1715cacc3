"""The JSON files that we store, each of which states its format's version."""

import json
from datetime import UTC, datetime
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._version import __version__
from spark_npmle.storage._location import Location

FORMAT_VERSION = 3

JsonObject = dict[str, Any]


def write_json(location: Location, content: JsonObject) -> None:
    """Write a JSON object, adding the format's version, writer and time unless it has them."""
    stamp = {
        "format_version": FORMAT_VERSION,
        "written_by": f"spark-npmle {__version__}",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    location.write(json.dumps(stamp | content, allow_nan=False).encode() + b"\n")


def read_json(location: Location, keys: tuple[str, ...]) -> JsonObject:
    """Read a JSON object, refusing one that is damaged, too new or without these keys."""
    try:
        document: JsonObject = json.loads(location.read())
    except ValueError as error:
        raise InputError(f"{location} is damaged: it is not JSON ({error}).") from error
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{location} has no format_version: spark-npmle did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{location} has format_version {version}, but spark-npmle {__version__} reads only "
            f"up to {FORMAT_VERSION}. Upgrade spark-npmle."
        )
    if missing := [key for key in keys if key not in document]:
        raise InputError(f"{location} is damaged: it lacks {', '.join(missing)}.")
    return document
