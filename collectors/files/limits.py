"""Limits on the size of input, and checks that enforce them. docs/formats.md lists the limits."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from rllib_m4mr.envs import InputError

MIB = 2**20
MAX_TABLE_BYTES = 1024 * MIB  # Snapshots, traces, requests, streams and demands.
MAX_NETWORK_BYTES = 32 * MIB  # A topology, a pickled graph or an XML demand matrix.
MAX_WORKBOOK_BYTES = 256 * MIB  # Unpacked.
MAX_SETTINGS_BYTES = 1 * MIB  # A recipe, grid or config.
MAX_LINE_CHARACTERS = 1 * MIB
MAX_COLUMNS = 1_000
MAX_NODES = 10_000
MAX_LINKS = 100_000
MAX_NESTING = 32  # Levels, in XML, GML, JSON and YAML.
MAX_SNAPSHOTS = 1_000_000
MAX_READINGS = 50_000_000  # Snapshots times the links of the topology that they share.
MAX_TRACE_ROWS = 20_000_000  # Steps times arcs.
MAX_JSON_SAMPLES = 2_000_000  # In the answer to a Prometheus query.


def check_count(count: int, limit: int, noun: str, place: object) -> None:
    """Check a count against its limit.

    Args:
        count: How many there are.
        limit: The largest count allowed.
        noun: What is counted, in the plural.
        place: What holds them, for the message.

    Raises:
        InputError: If the count is over the limit.
    """
    if count > limit:
        raise InputError(
            f"{place} has more than {limit:,} {noun}, which is the limit. Use a part of it."
        )


def check_size(size_bytes: int, max_bytes: int, place: object) -> None:
    """Raise an `InputError` about `place` if its size, rounded up to whole MiB, is too large."""
    check_count(math.ceil(size_bytes / MIB), max_bytes // MIB, "MiB", place)


def check_archive(archive: zipfile.ZipFile, max_bytes: int, place: object) -> None:
    """Check that a zip archive is safe to unpack.

    Args:
        archive: The open archive.
        max_bytes: The limit on the total size of its entries, unpacked.
        place: Its file, for the message.

    Raises:
        zipfile.BadZipFile: If an entry is neither stored nor deflated. The other methods unpack
            without a bound on each read.
        InputError: If it is too large.
    """
    entries = archive.infolist()
    safe_methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(entry.compress_type not in safe_methods for entry in entries):
        raise zipfile.BadZipFile
    check_size(sum(entry.file_size for entry in entries), max_bytes, f"Unpacked, {place}")


def check_reading_count(snapshots: int, links: int, place: object) -> None:
    """Raise an `InputError` about `place` if so many snapshots of so many links are too many."""
    check_count(snapshots, MAX_SNAPSHOTS, "snapshots", place)
    check_count(snapshots * links, MAX_READINGS, "readings (snapshots times links)", place)


def check_trace_size(steps: int, links: int, place: object) -> None:
    """Raise an `InputError` about `place` if a trace of so many steps and links is too large."""
    check_count(steps, MAX_SNAPSHOTS, "steps", place)
    check_count(2 * steps * links, MAX_TRACE_ROWS, "rows (steps times directions of links)", place)


@contextmanager
def enough_memory(task: str, needed_bytes: int) -> Iterator[None]:
    """Turn a lack of memory into an error that says how much is needed.

    Args:
        task: What is being done, as in "Memory ran out while ...".
        needed_bytes: About how much that takes.

    Raises:
        InputError: In place of a `MemoryError`.
    """
    try:
        yield
    except MemoryError:
        raise InputError(
            f"Memory ran out while {task}. That needs about {math.ceil(needed_bytes / MIB):,} MiB "
            "beside the program's own. Allow more, or use a part of it."
        ) from None


def nesting_error(place: object) -> InputError:
    """Return the error for a document at `place` that is nested too deeply."""
    return InputError(
        f"{place} is nested more than {MAX_NESTING} levels deep, which is the limit. Flatten it."
    )
