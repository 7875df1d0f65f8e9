"""Parsers for XML, JSON and GML that limit nesting and expand no XML entities."""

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
from rllib_m4mr.collectors.files.text import line_number_at
from rllib_m4mr.envs import InputError

# Pairs of key and value, in the file's order. A value is text or another block. Keys may repeat.
GmlBlock = list[tuple[str, Any]]
# A quoted string, a comment, a bracket or unmatched quote, or a bare word.
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]"]|[^\s\[\]"]+')


def parse_xml(text: str, path: Path) -> Element:
    """Parse XML, and strip the namespaces from its tags.

    Args:
        text: The document.
        path: Its file, for messages.

    Returns:
        The root element.

    Raises:
        InputError: If the XML is malformed, declares entities or is nested too deeply.
    """
    depth = 0
    try:
        events = iterparse(io.StringIO(text.lstrip()), events=("start", "end"))
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > limits.MAX_NESTING:
                raise limits.nesting_error(path)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException as error:
        raise InputError(
            f"{path} declares XML entities, which are not read: they can expand without end or "
            "name other files. Remove the <!ENTITY> lines and write their text in place."
        ) from error
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML: {error}. Mend it there.") from error
    return element  # The last event is the end of the root.


def parse_json(text: str, path: Path) -> Any:
    """Parse JSON.

    Args:
        text: The document.
        path: Its file, for messages.

    Returns:
        The value, as `json.loads` gives it.

    Raises:
        InputError: If the JSON is malformed or is nested too deeply.
    """
    try:
        document = json.loads(text)
    except RecursionError as error:
        raise limits.nesting_error(path) from error
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Mend it there.") from error
    check_nesting(document, path)
    return document


def check_nesting(document: Any, place: object) -> None:
    """Check the depth of parsed JSON, a level at a time and without recursion.

    Args:
        document: Nested dictionaries and lists.
        place: Where it came from, for messages.

    Raises:
        InputError: If it is nested too deeply.
    """
    containers: list[Any] = [[document]]
    for _ in range(limits.MAX_NESTING + 1):
        children = (
            child
            for container in containers
            for child in (container.values() if isinstance(container, dict) else container)
        )
        containers = [child for child in children if isinstance(child, dict | list)]
        if not containers:
            return
    raise limits.nesting_error(place)


def parse_gml(text: str, path: Path) -> GmlBlock:
    """Parse the Graph Modelling Language.

    NetworkX's parser won't do: it refuses repeated links, and all characters but ASCII.

    Args:
        text: The document.
        path: Its file, for messages.

    Returns:
        The outermost block. Numbers stay as text.

    Raises:
        InputError: If the GML is malformed, cut short or nested too deeply.
    """
    open_blocks: list[GmlBlock] = [[]]
    key = None  # The key that is waiting for its value.
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token in ("]", '"'):
            line = line_number_at(text, match.start())
            raise InputError(
                f"{path}, line {line}: GML can't have {token!r:.60} here. "
                "Check the brackets and quotes, and give each key one value."
            )
        elif token == "[":
            if len(open_blocks) > limits.MAX_NESTING:
                raise limits.nesting_error(path)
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
