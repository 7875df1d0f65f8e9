"""Settings that speed up training on a CPU."""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

MIN_SAMPLES_PER_THREAD = 64

# The numbers of two parameters of glibc's `mallopt`.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def usable_cores() -> int:
    """Returns the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def choose_thread_count(batch_size: int, cores_taken: int = 0) -> int:
    """Chooses how many threads PyTorch should train with.

    On a small batch, threads mostly wait for each other, and badly so on a busy machine.

    Args:
        batch_size: Samples in an update.
        cores_taken: Cores that remote EnvRunners and learners need.

    Returns:
        As many threads as the batch keeps busy and the free cores allow, and at least 1.
    """
    useful_threads = batch_size // MIN_SAMPLES_PER_THREAD
    free_cores = usable_cores() - cores_taken
    return max(1, min(useful_threads, free_cores))


@contextmanager
def torch_cpu_settings(threads: int) -> Iterator[None]:
    """Sets PyTorch's threads and flushes denormal numbers to zero, for the block only.

    Adam's moments of unused weights decay into denormals, which are many times slower.

    Args:
        threads: How many threads PyTorch may use.
    """
    import torch

    previous_threads = torch.get_num_threads()
    was_flushing = sys.float_info.min / 2 == 0  # Half the smallest normal number is a denormal.
    torch.set_flush_denormal(True)
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(previous_threads)
        torch.set_flush_denormal(was_flushing)


def keep_freed_memory() -> None:
    """Tells glibc's allocator to keep freed memory for reuse. Elsewhere it does nothing.

    Otherwise each update returns its activations' memory to the kernel, and faults it in again.
    """
    libc_name, _ = platform.libc_ver()
    if libc_name == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)
