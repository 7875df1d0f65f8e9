"""XML, JSON and GML, parsed within the limits and with nothing expanded."""

import html
import io
import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import line_at
from rllib_m4mr.envs import InputError

GmlBlock = list[tuple[str, Any]]
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]"]|[^\s\[\]"]+')


def parse_xml(text: str, path: Path) -> Element:
    """The root element. Tags lose their namespaces."""
    depth = 0
    try:
        events = iterparse(io.StringIO(text.lstrip()), events=("start", "end"))
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > limits.NESTING:
                raise limits.too_deep(path)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException as error:
        raise InputError(
            f"{path} declares XML entities, which are not read: they can expand without end or "
            "name other files. Remove the <!ENTITY> lines and write their text in place."
        ) from error
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML: {error}. Mend it there.") from error
    return element


def parse_json(text: str, path: Path) -> Any:
    try:
        document = json.loads(text)
    except RecursionError as error:
        raise limits.too_deep(path) from error
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Mend it there.") from error
    check_nesting(document, path)
    return document


def check_nesting(document: Any, place: object) -> None:
    level: list[Any] = [[document]]
    for _ in range(limits.NESTING + 1):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [x for each in inner for x in each if isinstance(x, dict | list)]
        if not level:
            return
    raise limits.too_deep(place)


def parse_gml(text: str, path: Path) -> GmlBlock:
    """Keys with their text or block. NetworkX refuses repeated links and all but ASCII."""
    open_blocks: list[GmlBlock] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token in ("]", '"'):
            line = line_at(text, match.start())
            raise InputError(
                f"{path}, line {line}: GML can't have {token!r:.60} here. "
                "Check the brackets and quotes, and give each key one value."
            )
        elif token == "[":
            if len(open_blocks) > limits.NESTING:
                raise limits.too_deep(path)
            block: GmlBlock = []
            open_blocks[-1].append((key, block))
            open_blocks.append(block)
            key = None
        else:
            open_blocks[-1].append((key, html.unescape(token.strip('"'))))
            key = None
    if key is not None or len(open_blocks) > 1:
        raise InputError(f"{path} ends before its brackets close. Get the whole file.")
    return open_blocks[0]
