"""Networks in the plain text of SNDlib, REPETITA and SteinLib."""

import re
from collections.abc import Iterator

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.topologies.attributes import AttributeReader, pair
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.collectors.topologies.xml_formats import sndlib_link
from rllib_m4mr.envs import InputError

IS_SNDLIB = re.compile(r"\A\s*\?SNDlib native|^NODES \(\s*$", re.MULTILINE)
IS_REPETITA = re.compile(r"\A\s*NODES\s+\d+\s+label\b")
IS_STEINLIB = re.compile(r"\A\s*33D32945|^section graph\s*$", re.MULTILINE | re.IGNORECASE)


def sndlib_section(text: str, name: str, origin: object) -> Iterator[tuple[str, list[str]]]:
    """The place and the words of each of its lines, without their brackets."""
    inside = False
    for place, line in _lines(text, origin):
        if inside and line == ")":
            return
        if inside:
            yield place, re.sub("[()]", " ", line).split()
        inside |= bool(re.fullmatch(rf"{name}\s*\(", line))
    if inside:
        raise InputError(f"{origin} ends within {name}. Get the whole file.")


def sndlib_unit(text: str, origin: object) -> str:
    entries = (words for _, words in sndlib_section(text, "META", origin))
    return next((words[-1] for words in entries if words[:2] == ["unit", "="] and words[2:]), "")


def read_sndlib_text(text: str, origin: str, reader: AttributeReader) -> Outline:
    outline, unit = (
        Outline(origin, "SNDlib text", directed=True, geographic=True),
        sndlib_unit(text, origin),
    )
    for _, (name, *at) in sndlib_section(text, "NODES", origin):
        outline.add_node(name, ListedNode(position=pair(*at) if len(at) == 2 else None))
    for place, words in sndlib_section(text, "LINKS", origin):
        if len(words) < 7:
            raise InputError(
                f"{place}: the link lacks figures. Write ID ( U V ) 0 0 0 0 ( MODULES )."
            )
        installed, *offered = (
            reader.amount(CAPACITY, "capacity", unit, w, place) for w in (words[3], *words[7::2])
        )
        outline.add_link(sndlib_link(outline, words[1], words[2], installed, offered))
    return outline


def read_repetita(text: str, origin: str, reader: AttributeReader) -> Outline:
    outline, stated = Outline(origin, "REPETITA", directed=True), {}
    for place, line in _lines(text, origin):
        match words := line.split():
            case ["NODES" | "EDGES" as section, count]:
                stated[section] = count
            case ["label", "x" | "src", *_]:
                pass
            case [*label, x, y] if label and "EDGES" not in stated:
                outline.add_node(str(len(outline.nodes)), ListedNode(" ".join(label), pair(x, y)))
            case [_, u, v, _, bw, delay]:
                capacity_mbps = reader.amount(CAPACITY, "bw", "", bw, place, "kbps", certain=True)
                delay_ms = reader.amount(LINK_DELAY, "delay", "", delay, place, "us", certain=True)
                outline.add_link(ListedLink(u, v, capacity_mbps, delay_ms))
            case _:
                raise InputError(
                    f"{place} has {len(words)} words. Write: label src dest weight bw delay."
                )
    _check_counts(outline, stated.get("EDGES"))
    return outline


def read_steinlib(text: str, origin: str, reader: AttributeReader) -> Outline:
    outline, stated, section = Outline(origin, "SteinLib STP"), None, ""
    for place, line in _lines(text, origin):
        match line.lower().split():
            case ["section", name, *_]:
                section = name
            case _ if section != "graph":
                pass
            case ["nodes", count] if count.isdecimal() and len(count) < 18:
                limits.check_count(int(count), limits.NODES, "nodes", origin)
                outline.nodes = {str(number + 1): ListedNode() for number in range(int(count))}
            case ["edges" | "arcs", count]:
                stated = count
            case ["e" | "a" as kind, u, v, weight, *_]:
                outline.directed |= kind == "a"
                delay_ms = reader.amount(LINK_DELAY, "weight", "", weight, place, certain=True)
                outline.add_link(ListedLink(u, v, None, delay_ms))
    _check_counts(outline, stated)
    outline.note("Took the weights for delays. The terminals are not read: give them as the group.")
    return outline


def _lines(text: str, origin: object) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(text.splitlines(), start=1):
        if (line := line.strip()) and not line.startswith("#"):
            yield f"{origin}, line {number}", line


def _check_counts(outline: Outline, stated: str | None) -> None:
    if stated != str(len(outline.links)):
        raise InputError(
            f"{outline.origin} lists {len(outline.links)} edges, but says {stated or 'none'}. "
            "Get the whole file, or correct the count."
        )
