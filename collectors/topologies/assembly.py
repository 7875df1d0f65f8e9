"""From what a file lists to a topology. docs/your-network.md states these rules."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import tidy
from rllib_m4mr.collectors.topologies.outline import ListedLink, Outline
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.envs.problem.topology import Link, natural_key

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
MIN_DERIVED_DELAY_MS = 0.01  # For two nodes in one place.
# The ranges from which the paper drew its own links.
DRAWN_CAPACITIES_MBPS = range(5, 31)
DRAWN_DELAYS_MS = range(1, 21)

Position = tuple[float, float]


def assemble(outline: Outline, name: str) -> Topology:
    """Adds to the outline's notes whatever it merges, drops, renames or fills in.

    The order is that of `Topology.from_links`, so that it equals the topology of its snapshots.
    """
    names = _names(outline)
    positions = _positions(outline, names)
    nodes = sorted(names.values(), key=natural_key)
    listed = _by_link(outline, names, nodes)
    capacities = {link: _capacity_mbps(arcs) for link, arcs in listed.items()}
    delays = {link: _delay_ms(arcs) for link, arcs in listed.items()}
    _derive_delays(outline, listed, positions, delays)
    return Topology(
        nodes,
        list(listed),
        capacity_mbps=_filled(outline, capacities, "capacity", DRAWN_CAPACITIES_MBPS, "Mbit/s"),
        delay_ms=_filled(outline, delays, "delay", DRAWN_DELAYS_MS, "ms"),
        name=name,
        positions=positions,
    )


def _names(outline: Outline) -> dict[str, str]:
    """Each node's label, or its id. Commas go, because they part the names in `--receivers`."""
    labels = {
        identity: " ".join(tidy(node.label).replace(",", " ").split()) or identity
        for identity, node in outline.nodes.items()
    }
    if commas := sum("," in node.label for node in outline.nodes.values()):
        outline.note(f"Left out the commas in {counted(commas, 'label')}.")
    uses = Counter(labels.values())
    repeats = [identity for identity, label in labels.items() if uses[label] > 1]
    for identity in repeats:
        while labels[identity] in uses:
            labels[identity] += f"#{identity}"
        uses[labels[identity]] = 1
    if repeats:
        outline.note(
            f"Kept apart {len(repeats)} nodes that share labels by adding their ids, "
            f"as in {labels[repeats[0]]!r}."
        )
    return labels


def _positions(outline: Outline, names: dict[str, str]) -> dict[str, Position]:
    found = {names[key]: node.position for key, node in outline.nodes.items() if node.position}
    if outline.geographic:  # 0, 0 is in the Atlantic, and stands for "not known".
        found = {name: position for name, position in found.items() if any(position)}
        if any(abs(east) > 360 or abs(north) > 90 for east, north in found.values()):
            outline.geographic = False
            outline.note("The coordinates are not degrees, so they serve only for drawing.")
    return found if len(set(found.values())) > 1 or outline.geographic else {}


def _by_link(
    outline: Outline, names: dict[str, str], nodes: list[str]
) -> dict[Link, list[list[ListedLink]]]:
    """For each link in order, the parallel entries of each direction that is listed."""
    rank = {node: index for index, node in enumerate(nodes)}
    arcs: dict[tuple[int, int], dict[bool, list[ListedLink]]] = defaultdict(dict)
    for link in outline.links:
        u, v = rank[names[link.u]], rank[names[link.v]]
        if u != v:
            arcs[min(u, v), max(u, v)].setdefault(outline.directed and u > v, []).append(link)
    if not arcs:
        raise InputError(f"{outline.origin} has no link between two nodes. Add the links.")
    limits.check_count(len(arcs), limits.LINKS, "links", outline.origin)
    listed = {(nodes[u], nodes[v]): list(arcs[u, v].values()) for u, v in sorted(arcs)}
    if loops := sum(link.u == link.v for link in outline.links):
        outline.note(f"Dropped {counted(loops, 'self-loop')}.")
    if parallel := sum(max(map(len, each)) - 1 for each in listed.values()):
        outline.note(
            f"Merged {counted(parallel, 'parallel link')}: capacities add up, "
            "and the least delay counts."
        )
    if both := sum(len(each) == 2 for each in listed.values()):
        outline.note(
            f"Joined the two directions of {counted(both, 'link')}, "
            "with the lower capacity and the higher delay."
        )
    return listed


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _capacity_mbps(arcs: list[list[ListedLink]]) -> float | None:
    stated = (_known(link.capacity_mbps for link in arc) for arc in arcs)
    return min((sum(sorted(arc)) for arc in stated if arc), default=None)


def _delay_ms(arcs: list[list[ListedLink]]) -> float | None:
    stated = (_known(link.delay_ms for link in arc) for arc in arcs)
    return max((min(arc) for arc in stated if arc), default=None)


def _derive_delays(
    outline: Outline,
    listed: dict[Link, list[list[ListedLink]]],
    positions: dict[str, Position],
    delays: dict[Link, float | None],
) -> None:
    sources: Counter[str] = Counter()
    for u, v in [link for link, delay in delays.items() if delay is None]:
        if lengths := _known(link.length_km for arc in listed[u, v] for link in arc):
            km, source = min(lengths), "lengths"
        elif outline.geographic and u in positions and v in positions:
            km, source = _great_circle_km(positions[u], positions[v]), "coordinates"
        else:
            continue
        delays[u, v] = max(km / FIBRE_KM_PER_MS, MIN_DERIVED_DELAY_MS)
        sources[source] += 1
    for source, count in sources.items():
        outline.note(
            f"Derived the delay of {counted(count, 'link')} from {source}, "
            f"at {FIBRE_KM_PER_MS:g} km a millisecond."
        )


def _great_circle_km(one: Position, other: Position) -> float:
    east1, north1, east2, north2 = map(math.radians, (*one, *other))
    haversine = (
        math.sin((north2 - north1) / 2) ** 2
        + math.cos(north1) * math.cos(north2) * math.sin((east2 - east1) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def _filled(
    outline: Outline, figures: dict[Link, float | None], what: str, usual: range, unit: str
) -> list[float]:
    others = sorted(figure for figure in _known(figures.values()) if figure > 0)
    if missing := sum(figure is None for figure in figures.values()):
        pool = "those of the other links" if others else f"{usual[0]} to {usual[-1]} {unit}"
        outline.note(
            f"Assumed the {what} of {counted(missing, 'link')}: drawn from {pool}, "
            "seeded by the names of the link's ends."
        )
    return [
        _draw(others or usual, what, link) if figure is None else figure
        for link, figure in figures.items()
    ]


def _draw(choices: Sequence[float], what: str, link: Link) -> float:
    """A hash, so that neither the file's order nor a library's version changes the draw."""
    digest = hashlib.sha256("\n".join((what, *link)).encode(errors="replace")).digest()
    return choices[int.from_bytes(digest[:8]) % len(choices)]
