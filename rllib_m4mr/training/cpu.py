"""Process-wide settings that speed up training on a CPU."""

import ctypes
import os
import platform

SAMPLES_FOR_EACH_THREAD = 64
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fitting_threads(batch_size: int, cores_taken: int = 0) -> int:
    """On a small batch, threads mostly wait for each other, and badly so on a busy machine."""
    return max(1, min(batch_size // SAMPLES_FOR_EACH_THREAD, usable_cores() - cores_taken))


def tune_process(threads: int) -> None:
    import torch

    torch.set_num_threads(threads)
    # Adam's moments of unused weights decay into denormals, which are many times slower.
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each update returns its activations' memory to the kernel and faults it in anew.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)
