"""Formats that are not read, each with a way to get one that is."""

import re
from pathlib import Path

from rllib_m4mr.envs import InputError

_AS_LINKS = "List its links in a CSV file with the header u,v,capacity_mbps,delay_ms"


def _through(reader: str) -> str:
    return f"In Python, networkx.write_graphml(networkx.{reader}(FILE), 'new.graphml') converts it"


FORMATS = {
    r"^\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{": ("Graphviz's DOT", _through("nx_pydot.read_dot")),
    r"^\*[Vv]ertices\s+\d": ("Pajek's format", _through("read_pajek")),
    r"<gexf\b": ("GEXF", _through("read_gexf")),
    r"^LEDA\.GRAPH": ("LEDA's format", _through("read_leda")),
    r"^%%MatrixMarket": ("Matrix Market's format", _AS_LINKS),
    r"^Topology: \(\s*\d+ Nodes": ("BRITE's format", _AS_LINKS),
    r"^p (sp|edge|col|max|min) \d+ \d+": ("DIMACS's format", _AS_LINKS),
    r"^\s*network\s+\w+\s*\{": ("OMNeT++'s NED", _AS_LINKS),
    r"^\d+ @\S+ .*-> ": ("Rocketfuel's .cch format", _AS_LINKS),
    r"duplex-link \$": ("an ns-2 script", _AS_LINKS),
    r"^\s*(from|import) mininet\b": ("a Mininet script, which is never run", _AS_LINKS),
    r"^\s*(links|edges|topology):\s*$": ("YAML", _AS_LINKS),
}


def refuse_other_formats(text: str, path: Path) -> None:
    for pattern, (name, advice) in FORMATS.items():
        if re.search(pattern, text[:8000], re.MULTILINE):
            raise InputError(f"{path} is in a format that is not read: {name}. {advice}.")
