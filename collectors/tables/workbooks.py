"""Reading a sheet of an .xlsx workbook as CSV text, in which line n is row n of the sheet."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import decode_text, normalize_text, read_bytes
from rllib_m4mr.collectors.tables.columns import U, V, match_headings
from rllib_m4mr.collectors.tables.headers import HEADER_SEARCH_LINES
from rllib_m4mr.collectors.tables.hints import LINES_KEY, SHEET_KEY, Hints
from rllib_m4mr.collectors.tables.lines import iter_lines
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest

MAX_SHEET_ROWS = 2**20
_MAX_WHOLE_NUMBER = 1e15  # Smaller whole floats are written without ".0": they may be names.


def read_text_or_sheet(path: Path, hints: Hints, max_bytes: int = limits.MAX_TABLE_BYTES) -> str:
    """Read a text file, or one sheet of a workbook. The content tells which it is.

    Args:
        path: The file.
        hints: The user's options, which may name the sheet and the lines to read.
        max_bytes: The limit on the file's size.

    Returns:
        The file's text, or the sheet as CSV. Lines above the chosen ones are emptied, so that
        the others keep their numbers.

    Raises:
        InputError: If the file is unreadable, too large or damaged, or the sheet is unclear.
    """
    raw = read_bytes(path, max_bytes)
    is_workbook = raw.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in raw
    if SHEET_KEY in hints.choices and not is_workbook:
        raise InputError(f"{path} is no workbook, so it has no sheet to choose.")
    text = _read_sheet(raw, path, hints) if is_workbook else decode_text(raw, path)
    return _chosen_lines(text, path, hints) if LINES_KEY in hints.choices else text


def _chosen_lines(text: str, path: Path, hints: Hints) -> str:
    choice = hints.choices[LINES_KEY]
    span = re.fullmatch(r"([1-9][0-9]{0,8}) ?- ?([1-9][0-9]{0,8})?", choice)
    if span is None:
        option = hints.option_name("columns")
        raise InputError(f"{option} has lines={choice:.60}. Write it as lines=5-20, or lines=5-.")
    first = int(span[1])
    last = int(span[2]) if span[2] else None
    chosen = "".join(islice(iter_lines(text, path), first - 1, last))
    if not chosen.strip():
        raise InputError(f"{path} has nothing in lines {choice}. Choose others.")
    return "\n" * (first - 1) + chosen


def _read_sheet(raw: bytes, path: Path, hints: Hints) -> str:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            limits.check_archive(archive, limits.MAX_WORKBOOK_BYTES, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and charts.
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheet = _choose_sheet(workbook.worksheets, path, hints)
            return _as_csv(_sheet_rows(sheet), path)
    except InputError:
        raise
    except Exception as error:  # The zip, XML and workbook layers each have errors of their own.
        raise InputError(
            f"{path} is a damaged workbook. Save it again, or the sheet as CSV."
        ) from error


def _choose_sheet(sheets: Sequence[Any], path: Path, hints: Hints) -> Any:
    """Return the sheet that the user named, or else the one visible sheet with links or data."""
    name = hints.choices.get(SHEET_KEY)
    if name is not None:
        sheet_by_name = {sheet.title: sheet for sheet in sheets}
        if name not in sheet_by_name:
            raise InputError(f"{path} has no sheet {name!r}. {suggest(name, sheet_by_name)}")
        return sheet_by_name[name]

    with_data = []
    with_links = []
    for sheet in sheets:
        if sheet.sheet_state != "visible":
            continue
        top_rows = [tuple(row) for row in islice(_sheet_rows(sheet), HEADER_SEARCH_LINES)]
        if any(any(row) for row in top_rows):
            with_data.append(sheet)
        if any(match_headings(U, row) and match_headings(V, row) for row in top_rows):
            with_links.append(sheet)

    candidates = with_links or with_data or sheets[:1]
    if len(candidates) > 1:
        names = ", ".join(repr(sheet.title) for sheet in candidates)
        raise InputError(
            f"{path} has the sheets {names:.200}. To choose, {hints.how_to_choose(sheet='NAME')}."
        )
    return candidates[0]


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    """Yield each row's cells as text, without the empty ones at its end."""
    sheet.reset_dimensions()  # Some programs write a size that is too small, and others a vast one.
    for row in sheet.iter_rows():
        cells = [_cell_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and "%" in cell.number_format:
        percent = Decimal(repr(value)) * 100
        return f"{percent.normalize():f}%"
    if isinstance(value, float) and value.is_integer() and abs(value) < _MAX_WHOLE_NUMBER:
        return str(int(value))
    return " ".join(normalize_text(str(value)).split())


def _as_csv(rows: Iterable[list[str]], path: Path) -> str:
    """Write the rows as CSV, padding each to the width of the widest so far."""
    text = io.StringIO()
    writer = csv.writer(text)
    width = 0
    for row_number, cells in enumerate(rows, start=1):
        width = max(width, len(cells))
        limits.check_count(row_number, MAX_SHEET_ROWS, "rows", path)
        limits.check_count(width, limits.MAX_COLUMNS, "columns", path)
        writer.writerow(cells + [""] * (width - len(cells)))
        limits.check_size(text.tell(), limits.MAX_WORKBOOK_BYTES, f"Unpacked, {path}")
    return text.getvalue()
