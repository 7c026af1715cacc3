"""S3, Google Cloud Storage and Azure's blobs, from Python and with no JVM.

The client takes its keys from the cloud's usual environment variables. A directory is only the
start of some objects' names.
"""

import errno
import os
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cached_property
from itertools import chain, compress
from typing import Any, BinaryIO

from spark_npmle._errors import InputError
from spark_npmle.storage._remote_file import remote_file
from spark_npmle.storage._storage import Status, Storage, already_exists

# An unreachable store is given up on after about 15 seconds, and a slow one after two minutes.
_RETRIES = {
    "max_retries": 8,
    "retry_timeout": timedelta(minutes=2),
    "backoff": {
        "init_backoff": timedelta(seconds=0.1),
        "max_backoff": timedelta(seconds=3),
        "base": 3,
    },
}
# A larger file is uploaded in parts of this size. S3 allows 10,000 of them.
_PART_BYTES = 16 << 20
# S3 copies at most 5 GiB by itself.
_LARGEST_COPY = 4 << 30
_THREADS = 16
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
# With none of these, the client asks the machine's metadata service for keys.
_AWS_KEYS = re.compile(
    "AWS_(ACCESS_KEY_ID|WEB_IDENTITY_TOKEN_FILE|CONTAINER_CRED.*|SKIP_SIGNATURE)"
)
_KEY_VARIABLES = {
    "s3": "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "a": "AZURE_STORAGE_ACCOUNT_NAME and AZURE_STORAGE_ACCOUNT_KEY",
}


class ObjectStorage(Storage):
    """One bucket or container."""

    has_conditional_put = True

    def __init__(self, origin: str, settings: Mapping[str, str] | None = None) -> None:
        """Name the bucket, as in `s3://logs`. The client's `settings` outrank the environment."""
        self._origin, self._settings = origin, dict(settings or {})

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle what it was given: each process has its own client, and its own environment."""
        return ObjectStorage, (self._origin, self._settings)

    @cached_property
    def _client(self) -> Any:
        """obstore's client. It speaks plain HTTP only to an endpoint that is spelled so."""
        from obstore.exceptions import BaseError
        from obstore.store import from_url

        options: dict[str, Any] = self._s3_options() if self._origin.startswith("s3") else {}
        endpoint = options.get("endpoint") or os.environ.get("AZURE_STORAGE_ENDPOINT", "")
        options["client_options"] = {"allow_http": endpoint.startswith("http://")}
        options["retry_config"] = _RETRIES
        try:
            return from_url(self._origin, **options)
        except (BaseError, ValueError):
            raise InputError(
                f"Cannot open {self._origin}. Check the bucket's name, and {self._key_variables}."
            ) from None

    def _s3_options(self) -> dict[str, Any]:
        """Return the address and the keys for S3's client, where it should not find its own."""
        options: dict[str, Any] = dict(self._settings)
        if endpoint := next(
            filter(None, [options.get("endpoint"), *map(os.environ.get, _ENDPOINTS)]), None
        ):
            options["endpoint"] = endpoint
        if os.environ.get(_ENDPOINTS[0]) not in (None, "", endpoint):  # No option overrides it.
            raise InputError(f"{_ENDPOINTS[0]} names another store than S3A's. Unset it.")
        keys = {
            name: options.pop(name, None)
            for name in ("access_key_id", "secret_access_key", "token")
        }
        if keys["access_key_id"]:  # As options, they would be mixed with the environment's token.
            options["credential_provider"] = lambda: keys | {"expires_at": None}
        elif not any(map(_AWS_KEYS.fullmatch, os.environ)) and (
            os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        ):
            raise InputError(f"There are no keys for {self._origin}. Set {self._key_variables}.")
        return options

    @property
    def _key_variables(self) -> str:
        """The names of the environment variables that hold this cloud's keys."""
        return next(
            names for start, names in _KEY_VARIABLES.items() if self._origin.startswith(start)
        )

    def status(self, path: str) -> Status | None:
        """Return the object at the path, or else a directory if any object lies beneath it."""
        if found := self._object(path):
            return found
        is_there = self._has_files(path) or path == "/"
        return Status(posixpath.basename(path), True, 0, 0.0) if is_there else None

    def children(self, path: str) -> list[Status]:
        """Return the objects just beneath the path, and the directories that hold any."""
        key = path.strip("/")
        with self._as_os_error(path):
            listed = self._client.list_with_delimiter(key or None)
        below = ["/" + each for each in listed["common_prefixes"]]
        with ThreadPoolExecutor(_THREADS) as pool:
            filled = list(compress(below, pool.map(self._has_files, below)))
        files = [_status(each) for each in listed["objects"] if each["path"] != key]
        return files + [Status(posixpath.basename(each), True, 0, 0.0) for each in filled]

    def _object(self, path: str) -> Status | None:
        """Return the status of the object that has just this name, if there is one."""
        if path != "/":
            with suppress(FileNotFoundError), self._as_os_error(path):
                return _status(self._client.head(path[1:]))
        return None

    def _has_files(self, path: str) -> bool:
        """Return whether any object lies beneath the path, other than markers of directories.

        Hadoop marks a directory by an empty object whose name ends in a slash. The client lists
        it without the slash and cannot delete it, so a directory of markers counts as gone.
        """
        with self._as_os_error(path):
            listed = chain.from_iterable(self._client.list(path[1:] or None, chunk_size=1))
            beneath = (each for each in listed if each["path"] != path[1:])
            return any(each["size"] or self._object("/" + each["path"]) for each in beneath)

    def open(self, path: str) -> BinaryIO:
        """Open an object, whose bytes are fetched as they are read."""

        def fetch(start: int, length: int) -> bytes:
            """Return a range of the object's bytes."""
            with self._as_os_error(path):
                return bytes(self._client.get_range(path[1:], start=start, length=length))

        with self._as_os_error(path):
            return remote_file(self._origin + path, self._client.head(path[1:])["size"], fetch)

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        """Create or replace an object, which appears whole or not at all."""
        rest, start = iter(chunks), bytearray()
        while len(start) < _PART_BYTES and (chunk := next(rest, None)) is not None:
            start += chunk
        with self._as_os_error(path):
            if len(start) < _PART_BYTES:
                self._client.put(path[1:], bytes(start), use_multipart=False)
            else:
                content = chain([bytes(start)], rest)
                self._client.put(path[1:], content, chunk_size=_PART_BYTES, max_concurrency=4)

    def put_if_absent(self, path: str, content: bytes) -> None:
        """Create an object with the condition `If-None-Match: *`, or raise FileExistsError."""
        with self._as_os_error(path):
            self._client.put(path[1:], content, mode="create")

    def replace(self, path: str, target: str) -> None:
        """Copy an object over the target, inside the store if it can, and then delete it."""
        found = self._object(path)
        if found and found.size > _LARGEST_COPY:
            self.write(target, self.chunks(path))
        with self._as_os_error(path):
            if not found or found.size <= _LARGEST_COPY:
                self._client.copy(path[1:], target[1:])
            self._client.delete(path[1:])

    def delete(self, path: str) -> None:
        """Delete the object at the path, and all those beneath it."""
        with self._as_os_error(path):
            keys = [each["path"] for each in self._client.list(path[1:] or None).collect()]

        def delete_one(key: str) -> None:
            """Delete one object. Google and Azure complain if it is already gone."""
            with suppress(FileNotFoundError), self._as_os_error(path):
                self._client.delete(key)

        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(delete_one, {path[1:], *keys} - {""}))

    @contextmanager
    def _as_os_error(self, path: str) -> Iterator[None]:
        """Turn the client's errors into ours, without their text, which may quote keys."""
        from obstore import exceptions

        uri = self._origin + path
        try:
            yield
        except (exceptions.BaseError, FileNotFoundError, ValueError) as error:
            said, is_bad_name = (
                str(error),
                isinstance(error, UnicodeError | exceptions.InvalidPathError),
            )
            if isinstance(error, ValueError) and not (is_bad_name or "parse path" in said.lower()):
                raise  # It comes from whatever makes the bytes that are being written.
            code = re.search(r"<Code>(\w+)</Code>", said)
            status = re.search(r"status code: (\d{3})", said)
            cause, number = code[1] if code else "", int(status[1]) if status else None
            if cause in ("NoSuchBucket", "ContainerNotFound"):
                raise InputError(f"The bucket {self._origin} does not exist.") from None
            if isinstance(error, FileNotFoundError | exceptions.NotFoundError):
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", uri) from None
            if isinstance(error, exceptions.AlreadyExistsError | exceptions.PreconditionError):
                raise already_exists(uri) from None
            denied = exceptions.PermissionDeniedError | exceptions.UnauthenticatedError
            if isinstance(error, denied) or number in (401, 403):
                reason = f"Access is denied. Check {self._key_variables}, and what they are allowed"
                raise PermissionError(errno.EACCES, reason, uri) from None
            if isinstance(error, exceptions.NotSupportedError) or number == 501:
                raise OSError(errno.ENOTSUP, "The store does not support this", uri) from None
            if is_bad_name or isinstance(error, ValueError) or "illegal character" in said:
                raise InputError(
                    f"Under {uri}, a name has a control character or an empty part. Rename it."
                ) from None
            if "redirect" in said.lower() or cause == "AuthorizationHeaderMalformed":
                raise InputError(f"{self._origin} is in another region. Set AWS_REGION.") from None
            reason = f"answers {number} {cause}".strip() if number else "cannot be reached in time"
            raise ConnectionError(
                errno.EIO, f"The store {reason}. Check its address and keys, or try again", uri
            ) from None


def _status(found: Any) -> Status:
    """Return the status of an object, from the client's description of it."""
    name = posixpath.basename(found["path"])
    return Status(name, False, found["size"], found["last_modified"].timestamp())
