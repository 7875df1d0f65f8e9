"""The sweep's tables, and their three forms: console, CSV and HTML. Text stays text in each."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import jinja2
import rich.box
import rich.table
from rich.text import Text

from rllib_m4mr.sweep.comparison import MethodMeans
from rllib_m4mr.sweep.folder import SweepRecord

Cell = str | int | float | None


class Column(NamedTuple):
    """`name` heads the CSV, which keeps every digit. People see `heading` and `digits`."""

    name: str
    heading: str
    digits: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]

    def shown(self) -> list[tuple[str, bool, list[str]]]:
        """Each column that holds something: its heading, whether it is numbers, and its text."""
        return [
            (
                column.heading,
                not any(isinstance(cell, str) for cell in cells),
                ["" if cell is None else format(cell, column.digits) for cell in cells],
            )
            for column, cells in zip(self.columns, zip(*self.rows, strict=True), strict=True)
            if any(cell is not None for cell in cells)
        ]

    def for_console(self) -> rich.table.Table:
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, collapse_padding=True)
        shown = self.shown()
        for heading, numeric, _ in shown:
            table.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
        for row in zip(*(cells for _, _, cells in shown), strict=True):
            table.add_row(*map(Text, row))
        return table

    def as_csv(self) -> str:
        out = io.StringIO()
        rows = ([column.name for column in self.columns], *self.rows)
        csv.writer(out).writerows([_spreadsheet_safe(cell) for cell in row] for row in rows)
        return out.getvalue()


def trials_table(record: SweepRecord) -> Table:
    varied = list(record.grid.vary)
    columns = [
        Column("rank", "Rank"),
        Column("trial", "Trial"),
        *(Column(key, key) for key in varied),
        Column("status", "Status"),
        Column("best_validation_score", "Score", ".4f"),
        Column("steps_done", "Steps", ","),
        Column("seconds", "Seconds", ".0f"),
        Column("error", "Cause"),
    ]
    rows = [
        [
            None if trial.status == "failed" or trial.best_validation_score is None else rank,
            trial.name,
            *(_as_cell(trial.settings[key]) for key in varied),
            trial.status,
            trial.best_validation_score,
            trial.steps,
            trial.seconds,
            trial.error,
        ]
        for rank, trial in enumerate(record.ranked(), start=1)
    ]
    return Table(
        "Trials, ranked by their best mean score on the validation snapshots", columns, rows
    )


def comparison_table(means: Sequence[MethodMeans], trial: str, snapshots: int) -> Table:
    columns = [
        Column("method", "Method"),
        Column("score", "Score", ".4f"),
        Column("bw_mbps", "Bandwidth (Mbit/s)", ".2f"),
        Column("delay_ms", "Delay (ms)", ".1f"),
        Column("loss", "Loss", ".3%"),
        Column("links", "Links", ".1f"),
    ]
    title = f"The policy of {trial} and the baselines: means over {snapshots} held-out snapshots"
    return Table(title, columns, [astuple(each) for each in means])


def report_page(summary: str, tables: Sequence[Table], record: SweepRecord) -> str:
    """One HTML page that loads nothing else."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("rllib_m4mr.sweep", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    shared = {key: _as_cell(v) for key, v in record.recipe.items() if key not in record.grid.vary}
    return pages.get_template("report.html").render(summary=summary, tables=tables, shared=shared)


def _as_cell(setting: Any) -> Cell:
    is_plain = isinstance(setting, str | int | float) and not isinstance(setting, bool)
    return setting if is_plain else json.dumps(setting, ensure_ascii=False)


def _spreadsheet_safe(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
