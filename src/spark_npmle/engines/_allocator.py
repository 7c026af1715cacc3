"""Tuning the C allocator, for a process that is ours: the command's, or a Spark task's worker."""

import ctypes
import os
import resource
from contextlib import suppress

# The numbers of three settings in glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8

# What the libraries take before any data are read, and a little more.
_LEAST_ADDRESS_SPACE, _LEAST_DATA = 1_000_000 << 10, 500_000 << 10

# The reader's blocks are smaller than this, which is also the most that glibc accepts.
_LARGEST_REUSED = 32 << 20


def reuse_freed_memory() -> None:
    """Have glibc keep freed blocks for the next use. With another C library, do nothing.

    By default it hands each large block back to the kernel, and the page faults of getting it again
    cost a sixth of the time of a word count.
    """
    _set_malloc_option(_MMAP_THRESHOLD, _LARGEST_REUSED)
    _set_malloc_option(_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


def spare_limited_memory() -> None:
    """If `ulimit` caps this process's memory, keep libraries from reserving more than they use.

    Arrow's allocator reserves 1 GiB at its first use, glibc 64 MiB for each thread, and OpenBLAS a
    buffer for each core. All that counts toward the cap though it is not touched. OpenBLAS tries
    for ever if it gets none, so it is made to take its buffer now. This must precede Arrow.
    """
    address_space, data = (
        resource.getrlimit(r)[0] for r in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
    )
    if address_space == data == resource.RLIM_INFINITY:
        return
    for cap, flag, least in (
        (address_space, "-v", _LEAST_ADDRESS_SPACE),
        (data, "-d", _LEAST_DATA),
    ):
        if 0 <= cap < least:
            raise MemoryError(f"Out of memory: ulimit {flag} must be at least {least >> 10}.")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if address_space != resource.RLIM_INFINITY:
        _set_malloc_option(_ARENA_MAX, 1)
    import numpy as np
    import scipy.linalg

    square = np.eye(200)
    scipy.linalg.cholesky(square @ square)


def _set_malloc_option(number: int, value: int) -> None:
    """Call glibc's `mallopt`. With another C library, do nothing."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(number, value)
