"""Reading a log's files, each in the format that its content shows."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.text import is_missing_file_error, list_data_files
from rllib_m4mr.collectors.logs import prometheus, rrdtool
from rllib_m4mr.collectors.logs.assembly import TraceAssembler
from rllib_m4mr.collectors.logs.layouts import names_links, read_log_table
from rllib_m4mr.collectors.logs.layouts.context import COLUMNS, LogContext
from rllib_m4mr.collectors.logs.layouts.names import LinkNames
from rllib_m4mr.collectors.logs.readings import LoadKind, Readings, join_readings
from rllib_m4mr.collectors.tables.columns import MissingColumnError
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.envs import InputError, Topology, Trace

# A folder's files are those of the first of these groups that it has.
SUFFIX_GROUPS = ((".csv", ".tsv", ".xlsx"), (".json", ".xml"), (".txt", ".log"))
BYTES_PER_FILE_BYTE = 8  # At the peak of splitting a table.
MIN_ROW_CHARACTERS = 8  # A file too short for the most rows of this length is soon split anyway.

_OTHER_DOCUMENT = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<\w[^>]*>\s*<)')


def is_monitors_document(text: str) -> bool:
    """Return whether a file's text is in a format that only logs have."""
    return bool(prometheus.SIGNATURE.match(text) or rrdtool.SIGNATURE.match(text))


def read_log(path: Path, network: Topology | None, hints: Hints, assumptions: Assumptions) -> Trace:
    """Read a log of load as a trace.

    Args:
        path: A file, or a folder of files that are parts of one log.
        network: The topology that supplies capacities, delays and ports, if there is one.
        hints: The user's options.
        assumptions: Where to record what is assumed or left out.

    Returns:
        The trace.

    Raises:
        InputError: If a file is unreadable, malformed or too large, or memory runs out.
    """
    context = LogContext(LinkNames(network), hints, assumptions)
    files = list_data_files(path, SUFFIX_GROUPS, assumptions) if path.is_dir() else [path]
    parts: list[Readings] = []
    reading_count = 0
    for file in files:
        try:
            size = file.stat().st_size if file.is_file() else 0
            with limits.enough_memory(f"reading {file}", BYTES_PER_FILE_BYTE * size):
                parts.append(_read_file(file, context))
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            if file == path or not is_missing_file_error(error):
                raise
            continue
        reading_count += len(parts[-1])
        limits.check_count(reading_count, limits.MAX_TRACE_ROWS, "readings", path)
        for name in ("capacity_mbps", "delay_ms"):
            if (getattr(parts[0], name) is None) != (getattr(parts[-1], name) is None):
                raise InputError(
                    f"Of {files[0]} and {file}, only one gives {name}. Give it in all or in none."
                )
    if not reading_count:
        raise InputError(f"{path} has no rows. Add one for each direction of a link.")
    readings = join_readings(parts)
    if hints.delay and readings.delay_ms is None:
        raise InputError(
            f"{path} gives no delays, so {hints.option_name('delay_unit')} has no use."
        )
    return TraceAssembler(readings, network, path, hints, assumptions).assemble()


def _read_file(file: Path, context: LogContext) -> Readings:
    hints = context.hints
    text = read_text_or_sheet(file, hints)
    if prometheus.SIGNATURE.match(text):
        grid = prometheus.read_prometheus(text, file, context.assumptions)
        return read_log_table(grid, replace(context, default_kind=LoadKind.BARE_BIT_RATE))
    if rrdtool.SIGNATURE.match(text):
        grid = rrdtool.read_rrdtool(text, file)
        if not hints.bw and hints.load_as in (None, "rate"):
            raise InputError(
                f"{file} is an export of RRDtool, which states no unit. "
                f"Give {hints.option_name('bw_unit')} with {rrdtool.UNIT_ADVICE}."
            )
        return read_log_table(grid, context)
    if _OTHER_DOCUMENT.match(text):
        raise MissingColumnError(
            f"{file} is JSON or XML, but not from a Prometheus range query, nor the XML of "
            "`rrdtool xport`. Save it as a table with the header time,u,v,load_mbps."
        )
    _check_line_count(text, file)
    is_header = partial(names_links, context=context)
    grid = read_grid(text, file, COLUMNS, hints, context.assumptions, is_header)
    return read_log_table(grid, context)


def _check_line_count(text: str, file: Path) -> None:
    """Refuse a table that is far too long before splitting it, which takes much longer."""
    if len(text) < MIN_ROW_CHARACTERS * limits.MAX_TRACE_ROWS:
        return
    row_count = text.count("\n") - 1
    if row_count > limits.MAX_TRACE_ROWS:
        row_count -= text.count("\n\n") + text.count("\n\r\n")
    limits.check_count(row_count, limits.MAX_TRACE_ROWS, "rows", file)
