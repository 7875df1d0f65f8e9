"""Accounting for the keys and elements of a document that its reader doesn't use.

They are named to the user. If one holds what could be more links, reading stops.
"""

import re
from collections.abc import Container, Iterable, Mapping
from typing import Any
from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.tables.columns import U, V, best_match
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError

# These list pairs of nodes or of numbers too, but by their names they are not links.
_NOT_LINKS = re.compile(
    "demand|traffic|flow|stream|request|commodit|service|session|intent|path|route(?!r)|tunnel|lsp"
    "|tree|group|pair|^pos|coord|layout",
    re.IGNORECASE,
)
_LINK_TAGS = ("link", "edge", "arc", "hyperedge")


def leave_out_keys(
    raw: RawTopology, document: Mapping[str, Any], used: Container[str], kind: str = "keys"
) -> None:
    """Name the unused keys of an object as left out, unless they are empty.

    Args:
        raw: The topology, with its nodes.
        document: The object.
        used: The keys that were read.
        kind: What the note calls them.

    Raises:
        InputError: If one could hold links.
    """
    for key, value in document.items():
        if key in used or value in (None, "", [], {}):
            continue
        if _could_hold_links({key: value}, raw.nodes):
            raise other_links_error(raw, f"{key!r:.60}")
        raw.leave_out(kind, [key])


def leave_out_elements(raw: RawTopology, root: Element, used: Iterable[str]) -> None:
    """Name the unused elements and attributes of an XML document as left out.

    Args:
        raw: The topology.
        root: The document's root.
        used: The paths that were read, such as `nodes/node/@id`. One that ends in `/*` stands for
            everything in an element.

    Raises:
        InputError: If an unused element is or holds a link.
    """
    known: set[str] = set()
    for path in used:
        steps = path.split("/")
        known.update("/".join(steps[:length]) for length in range(1, len(steps) + 1))

    def visit(element: Element, prefix: str) -> None:
        if f"{prefix}*" in known:
            return
        # An attribute with a namespace points to a schema.
        names = [name for name in element.attrib if not name.startswith("{")]
        raw.leave_out("XML attributes", (name for name in names if f"{prefix}@{name}" not in known))
        for child in element:
            if prefix + child.tag in known:
                visit(child, f"{prefix}{child.tag}/")
            elif any(map(_is_link, child.iter())) and not _NOT_LINKS.search(child.tag):
                raise other_links_error(raw, f"<{child.tag:.60}> in <{element.tag}>")
            else:
                raw.leave_out("elements", [child.tag])

    visit(root, "")


def other_links_error(raw: RawTopology, name: str) -> InputError:
    """Return the error for a part of a document that could hold links, and is not read."""
    return InputError(
        f"{raw.origin}: {name} could hold links, but the format ({raw.format}) has none there. "
        "List them with the other links, or remove it."
    )


def _is_link(element: Element) -> bool:
    return element.tag.lower() in _LINK_TAGS and len(element) + len(element.attrib) > 1


def _could_hold_links(value: Any, nodes: Container[str]) -> bool:
    """Return whether there is, at any depth, an object with two ends or a pair of nodes."""
    if isinstance(value, dict):
        # Alone, an object with `from` and `to` may be a period, unless they are nodes.
        if any(str(end) in nodes for end in _ends(value)):
            return True
        inner = (item for key, item in value.items() if not _NOT_LINKS.search(key))
        return any(_could_hold_links(item, nodes) for item in inner)
    if not isinstance(value, list):
        return False
    return any(_is_listed_link(item, nodes) or _could_hold_links(item, nodes) for item in value)


def _ends(value: dict[str, Any]) -> list[Any]:
    """Return an object's values for a link's two ends, or none unless it has both."""
    ends = [value[match.heading] for end in (U, V) if (match := best_match(end, tuple(value)))]
    return ends if len(ends) == 2 else []


def _is_listed_link(item: Any, nodes: Container[str]) -> bool:
    if isinstance(item, dict):
        return bool(_ends(item))
    if not isinstance(item, list) or len(item) < 2:
        return False
    # The P4 tutorials add a port to a node's name.
    return all(re.sub(r"-p[0-9]+$", "", str(end)) in nodes for end in item[:2])
