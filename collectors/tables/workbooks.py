"""A sheet of an .xlsx workbook, as the text of a table. Row n of the sheet is line n."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import decode_text, read_bytes, tidy
from rllib_m4mr.collectors.tables.columns import U, V, matches
from rllib_m4mr.collectors.tables.hints import SHEET, Hints
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest

HEADER_WITHIN_ROWS = 100


def read_text_or_sheet(path: Path, hints: Hints, most: int = limits.TABLE_BYTES) -> str:
    raw = read_bytes(path, most)
    if not (raw.startswith(b"PK\3\4") and b"xl/workbook.xml" in raw):
        if SHEET in hints.choices:
            raise InputError(f"{path} is no workbook, so it has no sheet to choose.")
        return decode_text(raw, path)
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            limits.check_archive(archive, limits.WORKBOOK_BYTES, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and charts.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return _as_text(_rows(_sheet(book.worksheets, path, hints)), path)
    except InputError:
        raise
    except Exception as error:  # The zip, XML and workbook layers each have errors of their own.
        raise InputError(
            f"{path} is a damaged workbook. Save it again, or the sheet as CSV."
        ) from error


def _sheet(sheets: Sequence[Any], path: Path, hints: Hints) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    if (name := hints.choices.get(SHEET)) is not None:
        if name not in by_name:
            raise InputError(f"{path} has no sheet {name!r}. {suggest(name, by_name)}")
        return by_name[name]
    tops = {
        s: list(islice(_rows(s), HEADER_WITHIN_ROWS)) for s in sheets if s.sheet_state == "visible"
    }
    filled = [sheet for sheet, rows in tops.items() if any(map(any, rows))]
    with_links = [
        sheet
        for sheet in filled
        if any(matches(U, tuple(row)) and matches(V, tuple(row)) for row in tops[sheet])
    ]
    if len(fitting := with_links or filled or sheets[:1]) > 1:
        names = ", ".join(repr(sheet.title) for sheet in fitting)
        raise InputError(
            f"{path} has the sheets {names:.200}. To choose, {hints.how_to_choose(sheet='NAME')}."
        )
    return fitting[0]


def _rows(sheet: Any) -> Iterable[list[str]]:
    sheet.reset_dimensions()  # Some programs write a size that is too small, and others a vast one.
    for row in sheet.iter_rows():
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and "%" in cell.number_format:
        return f"{(Decimal(repr(value)) * 100).normalize():f}%"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else " ".join(tidy(str(value)).split())


def _as_text(rows: Iterable[list[str]], path: Path) -> str:
    writer, width = csv.writer(text := io.StringIO()), 0
    for number, cells in enumerate(rows, start=1):
        limits.check_count(number, 2**20, "rows", path)
        limits.check_count(width := max(width, len(cells)), limits.COLUMNS, "columns", path)
        writer.writerow(cells + [""] * (width - len(cells)))
        limits.check_size(text.tell(), limits.WORKBOOK_BYTES, f"Unpacked, {path}")
    return text.getvalue()
