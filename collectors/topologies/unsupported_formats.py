"""Recognizing the graph formats that are not read, to tell the user how to convert them."""

import re
from contextlib import suppress
from pathlib import Path

from rllib_m4mr.envs import InputError

SIGNATURE_CHARACTERS = 8000  # How much of a file is searched.

_PICKLE_SIGNATURE = re.compile(rb"\x80[\x02-\x05]|ccopy_reg\n")
_USE_CSV = "List its links in a CSV file with the header u,v,capacity_mbps,delay_ms."

# For a pattern that identifies each format, the format's name, and Python that reads FILE into a
# NetworkX `graph`, or "" if nothing that is installed can. The tests run each piece of Python.
UNSUPPORTED_FORMATS = {
    r"^[ \t]*(strict\s+)?(di)?graph(\s+\S+)?\s*\{": ("Graphviz's DOT", ""),
    r"^\*[Vv]ertices\s+\d": ("Pajek's format", "graph = nx.read_pajek(FILE)"),
    r"<gexf\b": ("GEXF", "graph = nx.read_gexf(FILE)"),
    r"^LEDA\.GRAPH": ("LEDA's format", "graph = nx.read_leda(FILE)"),
    r"^%%MatrixMarket": (
        "Matrix Market's format",
        "import scipy.io; graph = nx.DiGraph(scipy.io.mmread(FILE))",
    ),
    r"<mxfile\b|<mxGraphModel\b": (
        "a drawing from draw.io, which must be saved without compression",
        "import xml.etree.ElementTree as xml; "
        "cells = [cell.attrib for cell in xml.parse(FILE).iter('mxCell')]; "
        "graph = nx.MultiGraph([(c['source'], c['target']) for c in cells "
        "if 'source' in c and 'target' in c]); "
        "nx.set_node_attributes(graph, {c.get('id'): c.get('value') for c in cells}, 'label')",
    ),
    r'\A\s*\{(?s:.*)"(auto_close|computes)"\s*:': (
        "a GNS3 project",
        "lab = json.load(open(FILE))['topology']; "
        "names = {node['node_id']: node['name'] for node in lab['nodes']}; "
        "graph = nx.MultiGraph([tuple(names[end['node_id']] for end in link['nodes']) "
        "for link in lab['links']])",
    ),
    r'\A\s*\{(?s:.*)"(network-topology[\w:-]*|source-node)"\s*:': (
        "OpenDaylight's topology",
        "import re; text = open(FILE).read(); "
        "ends = [re.findall(key + r'-node\\W+([^\\x22]+)', text) for key in ('source', 'dest')]; "
        "graph = nx.MultiDiGraph(list(zip(*ends)))",
    ),
    r'\A\s*\[\s*\{[^}]*"src-switch"\s*:': (
        "Floodlight's links",
        "graph = nx.MultiDiGraph([(link['src-switch'], link['dst-switch'], link) "
        "for link in json.load(open(FILE))])",
    ),
    r"^topology:(?s:.*)\b(kinds?|endpoints):": (
        "a containerlab topology",
        "import yaml; links = yaml.safe_load(open(FILE))['topology']['links']; "
        "graph = nx.MultiGraph([tuple(end['node'] if isinstance(end, dict) "
        "else end.split(':')[0] for end in link['endpoints']) "
        "for link in links if 'endpoints' in link])",
    ),
    r"^Topology: \(\s*\d+ Nodes": ("BRITE's format", ""),
    r"^p (sp|edge|col|max|min) \d+ \d+": ("DIMACS's format", ""),
    r"^[ \t]*network\s+\w+\s*\{": ("OMNeT++'s NED", ""),
    r"^\d+ @\S+ .*-> ": ("Rocketfuel's .cch format", ""),
    r"duplex-link \$": ("an ns-2 script", ""),
    r"^[ \t]*(from|import) mininet\b": ("a Mininet script, which is never run", ""),
    r"^[ \t]*(links|edges|topology):\s*\n\s*(-|#|[\w-]+:\s)": ("YAML", ""),
}


def refuse_unsupported_format(text: str, path: Path) -> None:
    """Check that a file is not in a known format that can't be read.

    Args:
        text: The file's content.
        path: The file, for the message.

    Raises:
        InputError: If it is. The message names the format, and says how to convert it.
    """
    for pattern, (name, code) in UNSUPPORTED_FORMATS.items():
        if re.search(pattern, text[:SIGNATURE_CHARACTERS], re.MULTILINE):
            advice = f"To convert its links, {_how_to_convert(code, path)}" if code else _USE_CSV
            raise InputError(f"{path} is in a format that is not read: {name}. {advice}")


def refuse_pickle(path: Path) -> None:
    """Raise an `InputError` that says how to convert a file, if it is a pickle."""
    start = b""
    with suppress(OSError):  # Reading the file reports these. A pipe can be read only once.
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(16)
    if _PICKLE_SIGNATURE.match(start):
        advice = _how_to_convert("import pickle; graph = pickle.load(open(FILE, 'rb'))", path)
        raise InputError(
            f"{path} is a pickle, which is not read as a topology: loading one can run any code. "
            f"If you trust it and it holds a NetworkX graph, {advice}"
        )


def _how_to_convert(code: str, path: Path) -> str:
    converted = f"{path.name}.json"
    return (
        f"make {converted} with this Python: import json, networkx as nx; "
        f"{code.replace('FILE', repr(str(path)))}; "
        f"json.dump(nx.node_link_data(graph, edges='links'), open({converted!r}, 'w'), default=str)"
    )
