"""Settings that speed up training on a CPU."""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

SAMPLES_FOR_EACH_THREAD = 64
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fitting_threads(batch_size: int, cores_taken: int = 0) -> int:
    """On a small batch, threads mostly wait for each other, and badly so on a busy machine."""
    return max(1, min(batch_size // SAMPLES_FOR_EACH_THREAD, usable_cores() - cores_taken))


@contextmanager
def training_on(threads: int) -> Iterator[None]:
    """Gives PyTorch `threads` and flushes denormals, then puts both back for the caller's sake.

    Adam's moments of unused weights decay into denormals, which are many times slower.
    """
    import torch

    threads_before, flushed_before = torch.get_num_threads(), sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(threads_before)
        torch.set_flush_denormal(flushed_before)


def keep_freed_memory() -> None:
    """Otherwise each update returns its activations' memory to the kernel and faults it in anew."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)
