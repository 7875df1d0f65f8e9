"""Splitting a large, regular table with Apache Arrow's CSV parser.

It gives the same cells as `splitting.py`, some ten times sooner. Whatever is irregular, such as a
short row or a stray quote, it leaves to that module, which can name the line.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as arrow
from pyarrow import compute, csv

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.tables.cells import Cells
from rllib_m4mr.collectors.tables.grid import Grid, Header
from rllib_m4mr.collectors.tables.lines import iter_lines
from rllib_m4mr.envs.arrays import Bools, Floats, Ints

BLOCK_CHARACTERS = 2**20
MAX_THREADS = 8
# NumPy reuses what this pool frees. With Arrow's own, reading takes up to twice as long.
_POOL = arrow.system_memory_pool()

Result = TypeVar("Result")


class ArrowCells(Cells):
    """A column that stays in Arrow's memory until it is wanted as text or as numbers."""

    def __init__(self, strings: arrow.ChunkedArray) -> None:
        self._strings = strings

    @cached_property
    def _encoding(self) -> tuple[list[str], Ints]:  # type: ignore[override]
        encode = partial(compute.dictionary_encode, memory_pool=_POOL)
        chunks = arrow.chunked_array(_map_in_threads(encode, self._strings.chunks))
        encoded = chunks.unify_dictionaries(_POOL).combine_chunks(_POOL)
        cells = Cells(encoded.dictionary.to_pylist(), _as_numpy(encoded.indices))
        trimmed = cells.map(str.strip)
        return trimmed.texts, trimmed.codes

    @cached_property
    def floats(self) -> Floats | None:
        """Each row's number, or None unless every cell is a float as programs write it."""
        cast = partial(compute.cast, target_type=arrow.float64(), memory_pool=_POOL)
        try:
            cast(self._strings[:1])  # Most columns of text show it at once.
            chunks = _map_in_threads(cast, self._strings.chunks)
        except arrow.ArrowInvalid:
            return Cells(self.texts, self.codes).floats  # Arrow refuses padding, for one.
        return np.concatenate(list(map(_as_numpy, chunks)))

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
    # In blocks of whole lines, so that the text is never copied whole.
    spans = []
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        if end - start > BLOCK_CHARACTERS + limits.MAX_LINE_CHARACTERS:
            return None
        spans.append(slice(start, end))
        start = end
    tables = []
    lines = []
    for block in _map_in_threads(lambda span: _split_block(text[span].encode(), header), spans):
        if block is None:
            return None
        tables.append(block.table)
        lines.append(first_line + block.row_lines)
        first_line += block.line_count
    if not tables:
        return None
    columns: list[Cells] = list(map(ArrowCells, arrow.concat_tables(tables).columns))
    return Grid(path, header, columns, np.concatenate(lines))


class _Block(NamedTuple):
    table: arrow.Table
    row_lines: Ints  # From 0.
    line_count: int


def _map_in_threads(function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    """Apply one of Arrow's functions, which release the interpreter's lock, to each item."""
    try:
        with ThreadPoolExecutor(min(MAX_THREADS, os.cpu_count() or 1)) as executor:
            return list(executor.map(function, items))
    except RuntimeError:  # Under a cap on memory, a thread may fail to start.
        return list(map(function, items))


def _split_block(block: bytes, header: Header) -> _Block | None:
    table = _parse_block(block, header)
    if table is None:
        return None
    content = np.frombuffer(block, np.uint8)
    line_count = int(np.count_nonzero(content == ord("\n")))
    # Most blocks have a row on every line.
    is_dense = table.num_rows == line_count and block.endswith(b"\n")
    row_lines = np.arange(line_count) if is_dense else _filled_lines(content)
    if table.num_rows != len(row_lines):
        return None
    return _Block(table, row_lines.astype(np.int32), line_count)


def _parse_block(block: bytes, header: Header) -> arrow.Table | None:
    names = [str(position) for position in range(len(header.headings))]
    try:
        table = csv.read_csv(
            arrow.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=header.separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string()), check_utf8=False),
            memory_pool=_POOL,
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


def _filled_lines(content: np.ndarray) -> Ints:
    """Return the numbers, from 0, of the lines that are not empty."""
    ends = np.append(np.flatnonzero(content == ord("\n")), len(content))
    lengths = np.diff(ends, prepend=-1) - 1
    is_only_carriage_return = (lengths == 1) & (content[ends - 1] == ord("\r"))
    return np.flatnonzero((lengths > 0) & ~is_only_carriage_return)
