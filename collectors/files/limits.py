"""The most that a file may hold. docs/formats.md lists these."""

import zipfile

from rllib_m4mr.envs import InputError

MIB = 2**20
TABLE_BYTES = 1024 * MIB  # Snapshots, requests and NumPy demands.
NETWORK_BYTES = 32 * MIB  # A topology, a pickled graph or an XML demand matrix.
WORKBOOK_BYTES = 256 * MIB  # Unpacked.
SETTINGS_BYTES = 1 * MIB
LINE_CHARACTERS = 1 * MIB
COLUMNS = 1_000
NODES = 10_000
LINKS = 100_000
NESTING = 32
SNAPSHOTS = 1_000_000
READINGS = 50_000_000  # Snapshots times the links of the topology that they share.
TRACE_ROWS = 20_000_000  # Steps times twice the links.


def check_count(count: int, most: int, what: str, place: object) -> None:
    if count > most:
        raise InputError(
            f"{place} has more than {most:,} {what}, which is the limit. Use a part of it."
        )


def check_size(size: int, most: int, place: object) -> None:
    check_count(-(-size // MIB), most // MIB, "MiB", place)


def check_archive(archive: zipfile.ZipFile, most: int, place: object) -> None:
    entries = archive.infolist()
    # The other methods unpack without a bound on each read.
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
        raise zipfile.BadZipFile
    check_size(sum(entry.file_size for entry in entries), most, f"Unpacked, {place}")


def check_readings(snapshots: int, links: int, place: object) -> None:
    check_count(snapshots, SNAPSHOTS, "snapshots", place)
    check_count(snapshots * links, READINGS, "readings (snapshots times links)", place)


def check_trace(steps: int, links: int, place: object) -> None:
    check_count(steps, SNAPSHOTS, "steps", place)
    check_count(2 * steps * links, TRACE_ROWS, "rows (steps times directions of links)", place)


def too_deep(place: object) -> InputError:
    return InputError(
        f"{place} is nested more than {NESTING} levels deep, which is the limit. Flatten it."
    )
