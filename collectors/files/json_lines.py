"""A tolerant reader of JSON Lines.

It also accepts objects that span several lines, comments between objects, and one JSON array.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.documents import check_nesting
from rllib_m4mr.collectors.files.text import line_number_at, skip_pattern
from rllib_m4mr.envs import InputError

Item = TypeVar("Item")

# White space, commas, and comments that start with # or //.
_GAP = re.compile(r"(?>(?:[\s,]+|(?:#|//)[^\r\n]*)*)")
_COMMENT = re.compile(r"(?:#|//)[^\r\n]*")
_OBJECT_ON_A_LINE = re.compile(r"""[\r\n][ \t]*\{ *["'][^"'\r\n]*["'] *:""")


def is_json_lines(text: str) -> bool:
    """Return whether a file's text is meant as JSON Lines, and not as a table."""
    position = skip_pattern(_GAP, text, 0)
    return text[position : position + 1] in "{[" or _OBJECT_ON_A_LINE.search(text) is not None


def read_json_lines(
    text: str,
    path: str | Path,
    parse: Callable[[dict[str, Any]], Item],
    noun: str,
    example: str,
    assumptions: Assumptions,
) -> list[Item]:
    """Read a file of JSON objects, and turn each into an item.

    Args:
        text: The file's content.
        path: The file, for messages.
        parse: Makes an item from one object, whose keys are in lower case and whose numbers are
            still text. If it raises an `InputError`, the file and line are added to the message.
        noun: What an item is called in messages, such as "stream".
        example: A valid line, for messages.
        assumptions: Where to record the comments, which are left out.

    Returns:
        The items, in the file's order.

    Raises:
        InputError: If the file is malformed or empty.
    """
    comment_positions: list[int] = []

    def skip_gap(start: int) -> int:
        end = skip_pattern(_GAP, text, start)
        comment_positions.extend(match.start() for match in _COMMENT.finditer(text, start, end))
        return end

    position = skip_gap(0)
    in_array = text.startswith("[", position)
    if in_array:
        position = skip_gap(position + 1)

    items = []
    while position < len(text) and not (in_array and text[position] == "]"):
        try:
            fields, end = _decode_object(text, position, example)
            items.append(parse(fields))
        except InputError as error:
            raise InputError(f"{path}, line {line_number_at(text, position)}: {error}") from error
        position = skip_gap(end)

    if in_array:
        is_unclosed = position == len(text)
        if is_unclosed or skip_gap(position + 1) < len(text):
            raise InputError(f"{path} is not one whole array. Write one {noun} on each line.")
    if not items:
        raise InputError(f"{path} holds no {noun}s. Write one on each line, like {example}")
    if comment_positions:
        place = f"{path}, line {line_number_at(text, comment_positions[0])}"
        assumptions.add(place, "left out a comment.", len(comment_positions))
    return items


def _decode_object(text: str, start: int, example: str) -> tuple[dict[str, Any], int]:
    """Return the object at `start`, and the position where it ends."""
    # Numbers stay as they were typed, because a bare number may be a node's name.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, object_pairs_hook=_normalize_keys)
    cause = ""
    try:
        fields, end = decoder.raw_decode(text, start)
    except json.JSONDecodeError as error:
        cause = f" ({error.msg}, at {text[error.pos : error.pos + 20]!r})"
    except RecursionError as error:
        raise limits.nesting_error("This") from error
    else:
        if isinstance(fields, dict):
            check_nesting(fields, "This")
            return fields, end
    raise InputError(f"This is not one JSON object{cause}. Write one on each line, like {example}")


def _normalize_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build an object with trimmed, lower-case keys, and refuse a key that repeats."""
    fields: dict[str, Any] = {}
    for written_key, value in pairs:
        key = written_key.strip().lower()
        if key in fields:
            raise InputError(f"Key {key!r} is given twice. Keep one.")
        fields[key] = value
    return fields
