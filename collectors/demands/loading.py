"""Reading a file or folder of traffic matrices, each in the format that its content shows."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.demands import documents, lists, unsupported
from rllib_m4mr.collectors.demands.arrays import NUMPY_SUFFIXES, read_numpy
from rllib_m4mr.collectors.demands.source import DemandHints, Demands, DemandSource
from rllib_m4mr.collectors.demands.tables import read_demand_table
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.text import BINARY_SIGNATURES, list_data_files, list_files
from rllib_m4mr.collectors.logs.times import parse_times
from rllib_m4mr.collectors.tables.hints import ColumnChoices
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies.formats.source import SIGNATURE_CHARACTERS
from rllib_m4mr.collectors.topologies.formats.text.sndlib_text import SNDLIB_SIGNATURE
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats

# A folder's files are those of the first of these groups that it has.
SUFFIX_GROUPS = (
    (".xml", *NUMPY_SUFFIXES),
    (".hist", ".demands", ".tm"),
    (".txt",),
    (".csv", ".tsv", ".xlsx"),
    unsupported.PICKLE_SUFFIXES,
)
BYTES_PER_CHARACTER = 12  # At the peak of reading a table.

_NOTES = re.compile(r"readme|licen[cs]e|notes?\b", re.IGNORECASE)
_SIGNATURE_BYTES = 512
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")
# `decode_text` knows these, and says what they are. UTF-16 may have any bytes.
_KNOWN_STARTS = (*BINARY_SIGNATURES, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_JSON_START = re.compile(r"""\s*(\{|\[\s*[-\d\[{"])""")


def read_demands(
    path: str | Path,
    topology: AnyTopology,
    *,
    unit: str | None = None,
    columns: ColumnChoices = None,
) -> Floats:
    """Read measured traffic matrices, to give to `simulate` or `simulate_trace`.

    A file may be a table, SNDlib's XML or text, TOTEM XML, REPETITA's demands, or NumPy's `.npy`
    or `.npz`. Numbers that name no nodes are in the order of `topology.nodes`. Steps are put in
    time order, if the files give times.

    Args:
        path: A file, or a folder whose files are read in natural order.
        topology: The network whose nodes the demands are between, in any form that
            `load_topology` takes.
        unit: The unit of numbers that the file gives without one, such as "kbps".
        columns: Which of a table's columns is which, by heading or number, such as
            `{"time": 1, "src": 2, "dst": 3, "demand": "rate"}`. It takes all the keys of
            `--demand-columns`.

    Returns:
        Demands in Mbit/s, with the shape (moments, nodes, nodes). `[t, i, j]` is the traffic from
            `topology.nodes[i]` to `topology.nodes[j]` at moment `t`.

    Raises:
        InputError: If a file is unreadable or malformed, or doesn't match the topology.

    Warns:
        InputWarning: If a part of a file is left out, or its unit or layout had to be assumed.

    Example:
        >>> import numpy as np
        >>> import rllib_m4mr as m4mr
        >>> topology = m4mr.load_topology("paper")
        >>> np.savez("day.npz", demands=np.full((24, 14, 14), 500), nodes=topology.nodes)
        >>> demands = m4mr.read_demands("day.npz", topology, unit="kbps")
        >>> demands.shape, float(demands[0, 0, 1])
        ((24, 14, 14), 0.5)
    """
    path = Path(path)
    topology = load_topology(topology)
    hints = DemandHints(demand=unit, columns=columns)
    assumptions = Assumptions()
    parts = []
    demand_count = 0
    for file in _demand_files(path, assumptions) if path.is_dir() else [path]:
        parts.append(_read_file(DemandSource(file, topology, hints, assumptions)))
        demand_count += parts[-1].matrices_mbps.size
        limits.check_count(demand_count, limits.MAX_READINGS, "demands", path)

    # Files whose times recur, as when each counts from 0, follow one another by their names.
    times = [time for part in parts for time in part.times]
    if len(parts) > 1 and len(set(times)) == demand_count // len(topology.nodes) ** 2:
        parts = [Demands(np.concatenate([part.matrices_mbps for part in parts]), times)]
    matrices = np.concatenate([_in_time_order(part, path, assumptions) for part in parts])
    assumptions.warn()
    return matrices


def _demand_files(folder: Path, assumptions: Assumptions) -> list[Path]:
    """List a folder's files of demands, and name the others as left out."""
    candidates = [
        file for file in list_files(folder) if file.is_file() and not _NOTES.match(file.name)
    ]
    counts = Counter(file.suffix.lower() for file in candidates)
    groups: Sequence[tuple[str, ...]] = [group for group in SUFFIX_GROUPS if counts.keys() & group]
    if counts and not groups:  # Such as X01 and X02, or tm.1 and tm.2.
        numbered = tuple(suffix for suffix in counts if suffix[1:].isdigit())
        groups = [numbered or (counts.most_common(1)[0][0],)]
    files = list_data_files(folder, groups or SUFFIX_GROUPS, assumptions)
    notes = set(files).difference(candidates)
    for file in sorted(notes):
        assumptions.add(str(folder), f"left out {file.name}.")
    files = [file for file in files if file not in notes]
    if not files:
        raise InputError(f"Folder {folder} holds no file of demands. Check the path.")

    # Beside 1.npy, 1.txt is likely to be its copy, but 2.txt to be the next step.
    stems = {file.name.partition(".")[0] for file in files}
    forms = {re.sub(r"\d+", "0", stem) for stem in stems}
    known_suffixes = {suffix for group in SUFFIX_GROUPS for suffix in group}
    for file in candidates:
        stem = file.name.partition(".")[0]
        is_in_series = stem not in stems and re.sub(r"\d+", "0", stem) in forms
        if is_in_series and file.suffix.lower() in known_suffixes:
            raise InputError(
                f"{file} could hold demands, but is in another format than {files[0].name}. "
                "Convert it, or move it out of the folder."
            )
    return files


def _read_file(source: DemandSource) -> Demands:
    file = source.file
    start = _first_bytes(file)
    unsupported.refuse_binary_format(file, start)
    if file.suffix.lower() in NUMPY_SUFFIXES or start.startswith(b"\x93NUMPY"):
        return read_numpy(source)
    if _CONTROL_BYTES.search(start) and not start.startswith(_KNOWN_STARTS):
        raise unsupported.unknown_binary_error(file)

    is_xml = file.suffix.lower() == ".xml"
    max_bytes = limits.MAX_NETWORK_BYTES if is_xml else limits.MAX_TABLE_BYTES
    text = read_text_or_sheet(file, source.hints, max_bytes)
    top = text[:SIGNATURE_CHARACTERS]
    if top.lstrip().startswith("<"):
        limits.check_size(len(text), limits.MAX_NETWORK_BYTES, file)
        return documents.read_xml(text, source)
    if SNDLIB_SIGNATURE.search(top):
        return documents.read_sndlib_text(text, source)
    if lists.REPETITA_SIGNATURE.match(top):
        return lists.read_repetita(text, source)
    if _JSON_START.match(top):
        raise unsupported.json_error(file, text)
    with limits.enough_memory(f"reading {file}", BYTES_PER_CHARACTER * len(text)):
        return read_demand_table(text, source)


def _first_bytes(file: Path) -> bytes:
    """Return the start of a file, or nothing for a pipe, which can be read only once."""
    with suppress(OSError):  # Reading the whole file will report it.
        if file.is_file():
            with file.open("rb") as stream:
                return stream.read(_SIGNATURE_BYTES)
    return b""


def _in_time_order(demands: Demands, origin: Path, assumptions: Assumptions) -> Floats:
    """Sort matrices by their times. Labels that are not times keep the order of the file."""
    matrices, times = demands
    if len(times) < 2:
        return matrices
    [(time, count)] = Counter(times).most_common(1)
    if count > 1:
        raise InputError(
            f"{origin} has {count} matrices for the time {time!r:.60}. Give each its own time."
        )
    seconds = parse_times(times, "time", origin, assumptions)
    if seconds is None:
        words = [time for time in times if not any(map(str.isdigit, time))]
        if 0 < len(words) < len(times):
            raise InputError(f"{origin}: {words[0]!r:.60} is not a time like the others. Mend it.")
        message = "not all its times could be read, so steps keep the order of the file. "
        assumptions.add(str(origin), f"{message}Write them as in 2025-03-04T10:00:00.")
        return matrices
    return matrices[np.argsort(seconds, kind="stable")]
