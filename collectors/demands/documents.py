"""Demands in the formats of SNDlib and of the TOTEM toolbox, which hold one matrix to a file."""

import re
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.demands.source import Demands, DemandSource
from rllib_m4mr.collectors.files.documents import parse_xml
from rllib_m4mr.collectors.tables.lines import iter_lines
from rllib_m4mr.collectors.topologies.formats.documents.totem import (
    TOTEM_BANDWIDTH_UNIT,
    child_text,
    totem_unit,
)
from rllib_m4mr.collectors.topologies.formats.text.sndlib_text import sndlib_section, sndlib_unit
from rllib_m4mr.envs import InputError

# The children that are read, by their parent's tag. "" stands for the root.
_SNDLIB_CHILDREN = {
    "": ("meta", "demands"),
    "meta": ("unit", "time"),
    "demands": ("demand",),
    "demand": ("source", "target", "demandValue"),
}
_TOTEM_CHILDREN = {
    "": ("info", "IntraTM"),
    "info": ("units", "date"),
    "IntraTM": ("src",),
    "src": ("dst",),
}
_LISTS = ("demands", "IntraTM", "src")  # Whatever stands in these could be a demand.
_REPEATABLE = ("demand", "src", "dst")
_SECTION_START = re.compile(r"([A-Z_]+)\s*\(")


def read_xml(text: str, source: DemandSource) -> Demands:
    """Read SNDlib's or TOTEM's XML.

    Raises:
        InputError: If it is neither, is malformed, or has an unread element that could be a demand.
    """
    source.allow_choices("XML")
    root = parse_xml(text, source.file)
    if root.find("IntraTM") is not None:
        children = _TOTEM_CHILDREN
        entries = [
            (start.get("id", ""), end.get("id", ""), end.text or "")
            for start in root.iterfind("IntraTM/src")
            for end in start.iterfind("dst")
        ]
        matrices = source.add_up(entries, totem_unit(root, "bandwidth"), TOTEM_BANDWIDTH_UNIT)
        time = child_text(root, "info/date")
    elif root.find("demands") is not None:
        children = _SNDLIB_CHILDREN
        entries = [
            (
                child_text(item, "source"),
                child_text(item, "target"),
                child_text(item, "demandValue"),
            )
            for item in root.iterfind("demands/demand")
        ]
        matrices = source.add_up(entries, child_text(root, "meta/unit"))
        time = child_text(root, "meta/time")
    else:
        raise InputError(
            f"{source.file} is XML, but not a traffic matrix of SNDlib or TOTEM. Save it as a "
            "table with the header time,src,dst,demand_mbps."
        )
    source.note_left_out(list(_unread_elements(root, "", children, source)))
    return Demands(matrices, [time] if time else ())


def read_sndlib_text(text: str, source: DemandSource) -> Demands:
    """Read SNDlib's text format.

    Raises:
        InputError: If it has no demands, is cut short, or has a line that is in no section.
    """
    source.allow_choices("in SNDlib's format")
    # The whole section is read first, so that a file that was cut short is reported as such.
    lines = list(sndlib_section(text, "DEMANDS", source.file))
    parts = list(_sndlib_parts(text, source))
    if parts.count("DEMANDS") != 1:
        raise InputError(
            f"{source.file} has {parts.count('DEMANDS')} sections of DEMANDS. Give one in a file."
        )
    entries = []
    for place, words in lines:
        match words:
            case [_, start, end, _, value, *further] if len(further) <= 1:
                entries.append((start, end, value))
            case _:
                raise InputError(f"{place} is not a demand. Write ID ( U V ) 1 VALUE UNLIMITED.")
    meta = {words[0]: words[2:] for _, words in sndlib_section(text, "META", source.file) if words}
    unread = [*(part for part in parts if part not in ("DEMANDS", "META")), *meta]
    source.note_left_out([part for part in unread if part not in ("unit", "time")])
    times = [" ".join(meta["time"])] if meta.get("time") else ()
    return Demands(source.add_up(entries, sndlib_unit(text, source.file)), times)


def _unread_elements(
    parent: Element, tag: str, children: Mapping[str, tuple[str, ...]], source: DemandSource
) -> Iterator[str]:
    """Yield the tags of the elements below `parent` that are not read, unless they hold demands."""
    seen_tags = set()
    loose_text = "".join([parent.text or "", *(child.tail or "" for child in parent)]).strip()
    if loose_text and tag in _LISTS:
        raise InputError(
            f"{source.file}: {loose_text!r:.60} in <{tag}> could be a demand. Mend or remove it."
        )
    for child in parent:
        if child.tag not in children[tag]:
            if tag in _LISTS or any(element.tag in _REPEATABLE for element in child.iter()):
                raise InputError(
                    f"{source.file}: <{child.tag}> in <{parent.tag}> could hold a demand, but is "
                    "not where the format has them. Move or remove it."
                )
            yield f"<{child.tag}>"
            continue
        is_repeat = child.tag in seen_tags and child.tag not in _REPEATABLE
        seen_tags.add(child.tag)
        if is_repeat and child.tag in _LISTS:
            source.note(f"added up its several <{child.tag}>. If each is a step, save them apart.")
        elif is_repeat:
            raise InputError(f"{source.file}: <{parent.tag}> has <{child.tag}> twice. Keep one.")
        if child.tag in children:
            yield from _unread_elements(child, child.tag, children, source)


def _sndlib_parts(text: str, source: DemandSource) -> Iterator[str]:
    """Yield the name of each section, and "comments" for each comment."""
    depth = 0
    for number, line in enumerate(iter_lines(text, source.file), start=1):
        content, has_comment, _ = (part.strip() for part in line.partition("#"))
        if has_comment:
            yield "comments"
        if depth == 0 and content and not content.startswith("?SNDlib"):
            section = _SECTION_START.match(content)
            if section is None:
                raise InputError(
                    f"{source.file}, line {number}: {content!r:.60} is in no section. Move it into "
                    "one, or put # before it."
                )
            yield section[1]
        depth += content.count("(") - content.count(")")
