"""Topologies by name or from a file."""

from collections.abc import Mapping
from pathlib import Path

from rllib_m4mr.collectors import hub, paper_network
from rllib_m4mr.collectors.assembly import assemble
from rllib_m4mr.collectors.documents import parse_gml, parse_xml
from rllib_m4mr.collectors.graph_formats import read_gml, read_graphml
from rllib_m4mr.collectors.table import read_table
from rllib_m4mr.collectors.text import read_text
from rllib_m4mr.collectors.units import Units
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.topology import Link

COLUMNS = ("u", "v", "capacity_mbps", "delay_ms")
BUILT_IN = {"paper": paper_network}


def load_topology(name: str | Path) -> Topology:
    """A built-in topology such as `"paper"`, or a CSV link list `u,v,capacity_mbps,delay_ms`."""
    if built_in := BUILT_IN.get(str(name)):
        return _with_figures(str(name), built_in.LINKS, built_in.POSITIONS)
    if str(name).startswith(hub.PREFIX):
        return assemble(hub.read_hub(str(name)), str(name).removeprefix(hub.PREFIX))
    path = Path(name)
    if path.suffix == ".graphml":
        root = parse_xml(read_text(path), path)
        return assemble(read_graphml(root, str(path), Units()), path.stem)
    if path.suffix == ".gml":
        return assemble(read_gml(parse_gml(read_text(path), path), str(path), Units()), path.stem)
    if not path.exists():
        raise InputError(
            f"There is no topology or file called {str(name)!r}. "
            f"Give the path of a CSV link list, or a built-in name: {', '.join(BUILT_IN)}."
        )
    return _with_figures(path.stem, _read_link_list(path))


def _read_link_list(path: Path) -> dict[Link, tuple[float, float]]:
    figures: dict[Link, tuple[float, float]] = {}
    for row in read_table(path, COLUMNS):
        u, v = row.link()
        if (u, v) in figures or (v, u) in figures:
            raise InputError(
                f"{row.place}: link {u}-{v} is listed twice. Links are undirected: keep one row."
            )
        figures[u, v] = row.number("capacity_mbps"), row.number("delay_ms")
    return figures


def _with_figures(
    name: str,
    figures: Mapping[Link, tuple[float, float]],
    positions: Mapping[str, tuple[float, float]] | None = None,
) -> Topology:
    """In the order of `Topology.from_links`, so that it equals the topology of its snapshots."""
    shape = Topology.from_links(figures)
    ordered = [figures.get((u, v)) or figures[v, u] for u, v in shape.links]
    capacity_mbps, delay_ms = zip(*ordered, strict=True)
    return Topology(
        shape.nodes,
        shape.links,
        capacity_mbps=capacity_mbps,
        delay_ms=delay_ms,
        name=name,
        positions=positions,
    )
