"""Recognizing the graph formats that are not supported, to tell the user how to convert them."""

import re
from pathlib import Path

from rllib_m4mr.envs import InputError

SIGNATURE_CHARACTERS = 8000  # How much of a file is searched.

_USE_CSV = "List its links in a CSV file with the header u,v,capacity_mbps,delay_ms"


def _use_networkx(reader: str) -> str:
    return f"In Python, networkx.write_graphml(networkx.{reader}(FILE), 'new.graphml') converts it"


# For a pattern that identifies each format, the format's name and advice.
UNSUPPORTED_FORMATS = {
    r"^\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{": (
        "Graphviz's DOT",
        _use_networkx("nx_pydot.read_dot"),
    ),
    r"^\*[Vv]ertices\s+\d": ("Pajek's format", _use_networkx("read_pajek")),
    r"<gexf\b": ("GEXF", _use_networkx("read_gexf")),
    r"^LEDA\.GRAPH": ("LEDA's format", _use_networkx("read_leda")),
    r"^%%MatrixMarket": ("Matrix Market's format", _USE_CSV),
    r"^Topology: \(\s*\d+ Nodes": ("BRITE's format", _USE_CSV),
    r"^p (sp|edge|col|max|min) \d+ \d+": ("DIMACS's format", _USE_CSV),
    r"^\s*network\s+\w+\s*\{": ("OMNeT++'s NED", _USE_CSV),
    r"^\d+ @\S+ .*-> ": ("Rocketfuel's .cch format", _USE_CSV),
    r"duplex-link \$": ("an ns-2 script", _USE_CSV),
    r"^\s*(from|import) mininet\b": ("a Mininet script, which is never run", _USE_CSV),
    r"^\s*(links|edges|topology):\s*$": ("YAML", _USE_CSV),
}


def refuse_unsupported_format(text: str, path: Path) -> None:
    """Check that a file is not in a known format that can't be read.

    Args:
        text: The file's content.
        path: The file, for the message.

    Raises:
        InputError: If it is. The message names the format, and says how to convert it.
    """
    for pattern, (name, advice) in UNSUPPORTED_FORMATS.items():
        if re.search(pattern, text[:SIGNATURE_CHARACTERS], re.MULTILINE):
            raise InputError(f"{path} is in a format that is not read: {name}. {advice}.")
