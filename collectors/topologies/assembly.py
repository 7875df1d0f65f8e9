"""Turning the nodes and links that a file lists into a `Topology`.

Nodes get unique names. Self-loops are dropped, and parallel links and opposite arcs are merged.
A missing delay is derived from the link's length or its ends' coordinates. Whatever is still
missing is drawn, repeatably, from the other links' values. docs/your-network.md states the rules.
"""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.tables.further_columns import LinkAttributes, attribute_arrays, higher_of
from rllib_m4mr.collectors.topologies.raw_topology import Position, RawLink, RawTopology
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.envs.problem.topology import Link, natural_key

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
MIN_DERIVED_DELAY_MS = 0.01  # For two nodes in one place.
# The ranges from which the paper drew its own links.
FALLBACK_CAPACITIES_MBPS = range(5, 31)
FALLBACK_DELAYS_MS = range(1, 21)

# All that a file lists for one link: for each of its one or two directions, the parallel entries.
LinkEntries = list[list[RawLink]]


def assemble(raw: RawTopology, name: str) -> Topology:
    """Build a topology in which every link has a capacity and a delay.

    Args:
        raw: What the file lists. Its notes gain whatever is merged, dropped, renamed or filled in.
        name: The topology's name.

    Returns:
        The topology. Its nodes and links are in the order of `Topology.from_links`, so that it
        equals the topology of its snapshots.

    Raises:
        InputError: If there are no links, or too many.
    """
    name_by_id = _name_nodes(raw)
    positions = _usable_positions(raw, name_by_id)
    nodes = sorted(name_by_id.values(), key=natural_key)
    entries_by_link = _group_by_link(raw, name_by_id, nodes)
    _note_merges(raw, entries_by_link)
    raw.note_left_out()

    capacities = {link: _merged_capacity_mbps(entries) for link, entries in entries_by_link.items()}
    delays = {link: _merged_delay_ms(entries) for link, entries in entries_by_link.items()}
    _derive_delays(raw, entries_by_link, positions, delays)
    return Topology(
        nodes,
        list(entries_by_link),
        capacity_mbps=_fill_gaps(raw, capacities, "capacity", FALLBACK_CAPACITIES_MBPS, "Mbit/s"),
        delay_ms=_fill_gaps(raw, delays, "delay", FALLBACK_DELAYS_MS, "ms"),
        name=name,
        positions=positions,
        attributes=attribute_arrays(list(map(_merged_attributes, entries_by_link.values()))),
        parallel_mbps={
            link: cables_mbps
            for link, entries in entries_by_link.items()
            if len(cables_mbps := _cable_capacities_mbps(entries)) > 1
        },
        ports=_neighbours_by_port(raw, name_by_id),
        datapath_ids={
            name_by_id[node_id]: node.datapath_id
            for node_id, node in raw.nodes.items()
            if node.datapath_id is not None
        },
    )


def _name_nodes(raw: RawTopology) -> dict[str, str]:
    """Return a unique name for each node id: its label, or else the id."""
    names = {}
    for node_id, node in raw.nodes.items():
        # Commas go, because they separate the names in `--receivers`.
        words = normalize_text(node.label).replace(",", " ").split()
        names[node_id] = " ".join(words) or node_id
    comma_count = sum(1 for node in raw.nodes.values() if "," in node.label)
    if comma_count:
        raw.add_note(f"Left out the commas in {counted(comma_count, 'label')}.")

    name_counts = Counter(names.values())
    clashing_ids = [node_id for node_id, name in names.items() if name_counts[name] > 1]
    for node_id in clashing_ids:
        while names[node_id] in name_counts:
            names[node_id] += f"#{node_id}"
        name_counts[names[node_id]] = 1
    if clashing_ids:
        raw.add_note(
            f"Kept apart {len(clashing_ids)} nodes that share labels by adding their ids, "
            f"as in {names[clashing_ids[0]]!r}."
        )
    return names


def _usable_positions(raw: RawTopology, name_by_id: dict[str, str]) -> dict[str, Position]:
    """Return positions by node name, and clear `raw.geographic` if they can't be degrees."""
    positions = {
        name_by_id[node_id]: node.position for node_id, node in raw.nodes.items() if node.position
    }
    if raw.geographic:
        # 0, 0 is in the Atlantic, and stands for "not known".
        positions = {name: position for name, position in positions.items() if position != (0, 0)}
        if all(abs(east) <= 360 and abs(north) <= 90 for east, north in positions.values()):
            return positions
        raw.geographic = False
        raw.add_note("The coordinates are not degrees, so they serve only for drawing.")
    can_be_drawn = len(set(positions.values())) > 1
    return positions if can_be_drawn else {}


def _group_by_link(
    raw: RawTopology, name_by_id: dict[str, str], nodes: list[str]
) -> dict[Link, LinkEntries]:
    """Gather the entries of each link, in the topology's order and without self-loops."""
    node_index = {node: index for index, node in enumerate(nodes)}
    groups: dict[tuple[int, int], dict[bool, list[RawLink]]] = defaultdict(dict)
    for entry in raw.links:
        u = node_index[name_by_id[entry.u]]
        v = node_index[name_by_id[entry.v]]
        if u != v:
            by_direction = groups[min(u, v), max(u, v)]
            is_reverse = raw.directed and u > v
            by_direction.setdefault(is_reverse, []).append(entry)
    if not groups:
        raise InputError(f"{raw.origin} has no link between two nodes. Add the links.")
    limits.check_count(len(groups), limits.MAX_LINKS, "links", raw.origin)
    return {(nodes[u], nodes[v]): list(groups[u, v].values()) for u, v in sorted(groups)}


def _note_merges(raw: RawTopology, entries_by_link: dict[Link, LinkEntries]) -> None:
    loop_count = sum(1 for entry in raw.links if entry.u == entry.v)
    if loop_count:
        raw.add_note(f"Dropped {counted(loop_count, 'self-loop')}.", warn=True)
    parallel_count = sum(max(map(len, entries)) - 1 for entries in entries_by_link.values())
    if parallel_count:
        raw.add_note(
            f"Merged {counted(parallel_count, 'parallel link')}: capacities add up, "
            "and the least delay counts."
        )
    both_directions_count = sum(1 for entries in entries_by_link.values() if len(entries) == 2)
    if both_directions_count:
        raw.add_note(
            f"Joined the two directions of {counted(both_directions_count, 'link')}, "
            "with the lower capacity and the higher delay."
        )


def _neighbours_by_port(raw: RawTopology, name_by_id: dict[str, str]) -> dict[tuple[str, str], str]:
    """Return the node that each port leads to, without the ports that lead to several."""
    neighbours: dict[tuple[str, str], set[str]] = defaultdict(set)
    # In the order of `parallel_mbps`, so that a link's ports can be paired with its cables.
    for entry in sorted(raw.links, key=lambda entry: entry.capacity_mbps or math.inf):
        u = name_by_id[entry.u]
        v = name_by_id[entry.v]
        for node, port, neighbour in ((u, entry.u_port, v), (v, entry.v_port, u)):
            if port and u != v:
                neighbours[node, port].add(neighbour)
    shared = [port for port, nodes in neighbours.items() if len(nodes) > 1]
    if shared:
        node, port = shared[0]
        raw.add_note(
            f"Left out {counted(len(shared), 'port')} with more than one neighbour, such as "
            f"{port!r:.60} of {node!r:.60}.",
            warn=True,
        )
    return {port: min(nodes) for port, nodes in neighbours.items() if len(nodes) == 1}


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _merged_capacity_mbps(entries: LinkEntries) -> float | None:
    """Add up parallel capacities, and take the lower of the two directions."""
    cables_mbps = _cable_capacities_mbps(entries)
    return sum(cables_mbps) if cables_mbps else None


def _cable_capacities_mbps(entries: LinkEntries) -> tuple[float, ...]:
    """The parallel capacities of the direction that has less, sorted so that order can't matter."""
    directions = [sorted(_known(entry.capacity_mbps for entry in parallel)) for parallel in entries]
    return tuple(min(filter(None, directions), key=sum, default=()))


def _merged_delay_ms(entries: LinkEntries) -> float | None:
    """Take the least of parallel delays, and the higher of the two directions."""
    least_delays = []
    for parallel in entries:
        if delays := _known(entry.delay_ms for entry in parallel):
            least_delays.append(min(delays))
    return max(least_delays, default=None)


def _merged_attributes(entries: LinkEntries) -> LinkAttributes:
    """Take, as for delay, the least of parallel values, and the higher of the two directions."""
    merged: LinkAttributes = {}
    for parallel in entries:
        least: LinkAttributes = {}
        for entry in parallel:
            for name, value in entry.attributes.items():
                least[name] = min(value, least.get(name, value))
        merged = higher_of(merged, least)
    return merged


def _derive_delays(
    raw: RawTopology,
    entries_by_link: dict[Link, LinkEntries],
    positions: dict[str, Position],
    delays: dict[Link, float | None],
) -> None:
    """Fill in `delays` with the time that light takes in fibre, where a distance is known."""
    count_by_source: Counter[str] = Counter()
    for (u, v), entries in entries_by_link.items():
        if delays[u, v] is not None:
            continue
        lengths_km = _known(entry.length_km for parallel in entries for entry in parallel)
        if lengths_km:
            distance_km = min(lengths_km)
            count_by_source["lengths"] += 1
        elif raw.geographic and u in positions and v in positions:
            distance_km = _great_circle_km(positions[u], positions[v])
            count_by_source["coordinates"] += 1
        else:
            continue
        delays[u, v] = max(distance_km / FIBRE_KM_PER_MS, MIN_DERIVED_DELAY_MS)
    for source, count in count_by_source.items():
        raw.add_note(
            f"Derived the delay of {counted(count, 'link')} from {source}, "
            f"at {FIBRE_KM_PER_MS:g} km a millisecond."
        )


def _great_circle_km(start: Position, end: Position) -> float:
    """Return the distance over the Earth's surface, by the haversine formula."""
    longitude1, latitude1 = map(math.radians, start)
    longitude2, latitude2 = map(math.radians, end)
    haversine = (
        math.sin((latitude2 - latitude1) / 2) ** 2
        + math.cos(latitude1) * math.cos(latitude2) * math.sin((longitude2 - longitude1) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def _fill_gaps(
    raw: RawTopology, values: dict[Link, float | None], noun: str, fallback: range, unit: str
) -> list[float]:
    """Draw each missing value from the other links' positive ones, or else from `fallback`."""
    stated = sorted(value for value in _known(values.values()) if value > 0)
    missing_count = sum(1 for value in values.values() if value is None)
    if missing_count:
        pool = "those of the other links" if stated else f"{fallback[0]} to {fallback[-1]} {unit}"
        raw.add_note(
            f"Assumed the {noun} of {counted(missing_count, 'link')}: drawn from {pool}, "
            "seeded by the names of the link's ends."
        )
    return [
        _draw(stated or fallback, noun, link) if value is None else value
        for link, value in values.items()
    ]


def _draw(choices: Sequence[float], noun: str, link: Link) -> float:
    """Choose by a hash, so that neither the file's order nor a library's version matters."""
    seed = "\n".join((noun, *link)).encode(errors="replace")
    digest = hashlib.sha256(seed).digest()
    return choices[int.from_bytes(digest[:8]) % len(choices)]
