"""Splitting a large, regular table with Apache Arrow's CSV parser.

It gives the same cells as `splitting.py`, some ten times sooner. Whatever is irregular, such as a
short row or a stray quote, it leaves to that module, which can name the line.
"""

from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as arrow
from pyarrow import compute, csv

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.tables.cells import Cells
from rllib_m4mr.collectors.tables.grid import Grid, Header
from rllib_m4mr.collectors.tables.lines import iter_lines
from rllib_m4mr.envs.arrays import Bools, Floats, Ints

BLOCK_CHARACTERS = 2**20


class ArrowCells(Cells):
    """A column that stays in Arrow's memory until it is wanted as text or as numbers."""

    def __init__(self, strings: arrow.ChunkedArray) -> None:
        self._strings = strings

    @cached_property
    def _encoding(self) -> tuple[list[str], Ints]:  # type: ignore[override]
        encoded = self._strings.dictionary_encode().combine_chunks()
        cells = Cells(encoded.dictionary.to_pylist(), _as_numpy(encoded.indices))
        trimmed = cells.map(str.strip)
        return trimmed.texts, trimmed.codes

    @cached_property
    def floats(self) -> Floats | None:
        """Each row's number, or None unless every cell is a float as programs write it."""
        try:
            numbers = self._strings.cast(arrow.float64())
        except arrow.ArrowInvalid:
            return Cells(self.texts, self.codes).floats  # Arrow refuses padding, for one.
        return _as_numpy(numbers.combine_chunks())

    def __getitem__(self, row: int) -> str:
        return str(self._strings[row].as_py()).strip()

    def take(self, keep: Bools) -> Cells:
        """Return a copy with only the rows for which `keep` is true."""
        if not keep.any():
            return Cells.of([])
        return ArrowCells(self._strings.filter(arrow.array(keep)))


def split_in_bulk(text: str, path: Path, header: Header) -> Grid | None:
    """Split the rows below a header, if every one has a cell for each heading.

    Args:
        text: The file's content.
        path: The file, for messages.
        header: Its header.

    Returns:
        The grid, or None if the table is irregular.
    """
    first_line = header.line + header.line_count
    start = sum(map(len, islice(iter_lines(text, path), first_line - 1)))
    tables = []
    lines = []
    # In blocks of whole lines, so that the text is never copied whole.
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        if end - start > BLOCK_CHARACTERS + limits.MAX_LINE_CHARACTERS:
            return None
        block = text[start:end].encode()
        table = _parse_block(block, header)
        is_filled = _are_lines_filled(np.frombuffer(block, np.uint8))
        if table is None or table.num_rows != is_filled.sum():
            return None
        tables.append(table)
        lines.append(first_line + np.flatnonzero(is_filled).astype(np.int32))
        first_line += len(is_filled) - 1
        start = end
    if not tables:
        return None
    columns: list[Cells] = list(map(ArrowCells, arrow.concat_tables(tables).columns))
    return Grid(path, header, columns, np.concatenate(lines))


def _parse_block(block: bytes, header: Header) -> arrow.Table | None:
    names = [str(position) for position in range(len(header.headings))]
    try:
        table = csv.read_csv(
            arrow.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=header.separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string()), check_utf8=False),
        )
    except arrow.ArrowInvalid:
        return None
    # Arrow leaves a quote in the cell if a space comes before it, and doesn't merge spaces.
    if b'"' in block and _has_cell(table, '"'):
        return None
    if header.separator == " " and _has_cell(table, r"^$|\t"):
        return None
    return table


def _as_numpy(array: arrow.Array) -> np.ndarray:
    """Return a view of an array. Arrow's own `to_numpy` would first import pandas."""
    return np.from_dlpack(array)


def _has_cell(table: arrow.Table, pattern: str) -> bool:
    matches = (compute.match_substring_regex(column, pattern) for column in table.columns)
    return any(compute.any(column_matches).as_py() for column_matches in matches)


def _are_lines_filled(content: np.ndarray) -> Bools:
    """Return for each line, and for what follows the last line end, whether it is not empty."""
    ends = np.append(np.flatnonzero(content == ord("\n")), len(content))
    lengths = np.diff(ends, prepend=-1) - 1
    is_only_carriage_return = (lengths == 1) & (content[ends - 1] == ord("\r"))
    return (lengths > 0) & ~is_only_carriage_return
