"""Tuning the C allocator, for a process that is ours: the command's, or a Spark task's worker."""

import ctypes
import os
import resource
from contextlib import suppress

# The numbers of two settings in glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3

# The reader's blocks are smaller than this, which is also the most that glibc accepts.
_LARGEST_REUSED = 32 << 20


def reuse_freed_memory() -> None:
    """Have glibc keep freed blocks for the next use. With another C library, do nothing.

    By default it hands each large block back to the kernel, and the page faults of getting it again
    cost a sixth of the time of a word count.
    """
    with suppress(AttributeError, OSError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, _LARGEST_REUSED)
        set_option(_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


def spare_limited_memory() -> None:
    """If `ulimit` caps this process's memory, have Arrow use the system's allocator.

    Arrow's own reserves 1 GiB at its first use, which counts toward the cap though it is not
    touched. This works only before Arrow is imported.
    """
    caps = (resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    if any(cap != resource.RLIM_INFINITY for cap in caps):
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
