"""Reading the XML of `rrdtool xport`, as a table with a column for each legend."""

import re
from pathlib import Path

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.documents import parse_xml
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.envs import InputError

SIGNATURE = re.compile(r"\s*<.{0,500}?(?<=<)(xport|rrd)>", re.DOTALL)
# MRTG, Cacti and collectd store bytes a second, but an export often multiplies them by 8.
UNIT_ADVICE = "B/s for the bytes that most monitors store, or bps if the export makes bits of them"


def read_rrdtool(text: str, path: Path) -> Grid:
    """Lay out an export as a table.

    Args:
        text: The XML.
        path: Its file, for messages.

    Returns:
        A column for the time, and one for each legend.

    Raises:
        InputError: If it is malformed, or is a dump of the whole database.
    """
    limits.check_size(len(text), limits.MAX_NETWORK_BYTES, path)
    root = parse_xml(text, path)
    if root.tag != "xport":
        raise InputError(
            f"{path} is a dump of a round-robin database. Export it with `rrdtool xport`, with "
            "an XPORT for each direction of a link, and a legend such as a->b for each."
        )
    legends = [normalize_text(entry.text or "").strip() for entry in root.iterfind("meta/legend/*")]
    limits.check_count(len(legends), limits.MAX_COLUMNS, "columns", path)
    start, step = (root.findtext(f"meta/{name}", "").strip() for name in ("start", "step"))
    rows = []
    places = []
    for index, row in enumerate(root.iterfind("data/*")):
        places.append(f"{path}, row {index + 1}")
        cells = [(cell.text or "").strip() for cell in row]
        # Without --showtime, rows have no times of their own.
        if row.find("t") is None and re.fullmatch(r"[0-9]{1,18} [0-9]{1,18}", f"{start} {step}"):
            cells.insert(0, str(int(start) + index * int(step)))
        if len(cells) != len(legends) + 1:
            raise InputError(
                f"{places[-1]} needs a time, and a value for each legend. Export again."
            )
        rows.append(cells)
    return Grid.from_rows(path, ["time", *legends], rows, places)
