"""Telling the C allocator about training's habits."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def keep_freed_memory() -> None:
    """Have glibc reuse what one step frees for the next, in place of fresh pages from the kernel.

    Touching a new page costs more than several passes of arithmetic over it. The setting holds for the whole
    process, so only commands make it.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)  # the most that it accepts
        mallopt(_TRIM_THRESHOLD, 2**31 - 1)
