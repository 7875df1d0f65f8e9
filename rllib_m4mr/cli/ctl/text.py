"""Plain tables for the terminal, with one line for each row so that `grep` works on them."""

from collections.abc import Iterable, Sequence

MISSING = "-"
COLUMN_GAP = "  "


def printable(text: str) -> str:
    """Escape control characters. Names come from switches, and must not steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def number(value: float | None, digits: int = 1) -> str | None:
    """Format a measurement, which may be missing."""
    return None if value is None else f"{value:.{digits}f}"


def percent(fraction: float | None) -> str | None:
    """Format a share from 0 to 1, which may be missing."""
    return None if fraction is None else f"{fraction:.1%}"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], if_empty: str) -> None:
    """Print rows in aligned columns. A column with nothing in it is left out.

    Args:
        headings: The columns' names. With none, there is no heading line.
        rows: Each row's cells. None and empty text are shown as a dash.
        if_empty: What to print if there are no rows.
    """
    lines = [[_cell_text(cell) for cell in row] for row in rows]
    if not lines:
        print(if_empty)
        return
    kept = [index for index, cells in enumerate(zip(*lines, strict=True)) if {*cells} != {MISSING}]
    if headings:
        lines.insert(0, list(headings))
    widths = {index: max(len(line[index]) for line in lines) for index in kept}
    for line in lines:
        print(COLUMN_GAP.join(line[index].ljust(widths[index]) for index in kept).rstrip())


def _cell_text(cell: object) -> str:
    return MISSING if cell in (None, "") else printable(str(cell))
