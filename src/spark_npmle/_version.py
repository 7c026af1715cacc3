"""The package's version, and a digest of its code that tells apart two builds of one version."""

from functools import cache

__version__ = "0.3.0"


@cache
def code_digest() -> str:
    """Return a hash of all the package's Python files, whether they are in a folder or a zip."""
    import hashlib
    from importlib.resources import files

    digest, pending = hashlib.sha256(), [files("spark_npmle")]
    while pending:
        entry = pending.pop()
        if entry.is_dir():
            pending += sorted(entry.iterdir(), key=lambda each: each.name)
        elif entry.name.endswith(".py"):
            digest.update(entry.name.encode() + entry.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
