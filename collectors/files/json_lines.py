"""JSON Lines as people save them: also as one array, spread over lines, or with comments."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.documents import check_nesting
from rllib_m4mr.collectors.files.text import line_at, read_text
from rllib_m4mr.envs import InputError

Item = TypeVar("Item")

_BETWEEN_OBJECTS = re.compile(r"(?>(?:[\s,]+|(?:#|//)[^\r\n]*)*)")


def read_objects(
    path: str | Path, make: Callable[[dict[str, Any]], Item], noun: str, example: str
) -> list[Item]:
    """`make` gets each object, with keys in lower case and numbers as the text that was typed."""
    text, items = read_text(path), []
    start = _skip(text, 0)
    in_array = text.startswith("[", start)
    start = _skip(text, start + in_array)
    while start < len(text) and not (in_array and text[start] == "]"):
        try:
            fields, end = _fields(text, start, example)
            items.append(make(fields))
        except InputError as error:
            raise InputError(f"{path}, line {line_at(text, start)}: {error}") from error
        start = _skip(text, end)
    if in_array and (start == len(text) or _skip(text, start + 1) < len(text)):
        raise InputError(f"{path} is not one whole array. Write one {noun} on each line.")
    if not items:
        raise InputError(f"{path} holds no {noun}s. Write one on each line, like {example}")
    return items


def _skip(text: str, start: int) -> int:
    gap = _BETWEEN_OBJECTS.match(text, start)
    return gap.end() if gap else start


def _fields(text: str, start: int, example: str) -> tuple[dict[str, Any], int]:
    """The object at `start`, and where it ends."""
    # A bare number serves as a name, spelt as it was typed.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, object_pairs_hook=_without_repeats)
    fields, end, cause = None, start, ""
    try:
        fields, end = decoder.raw_decode(text, start)
    except json.JSONDecodeError as error:
        cause = f" ({error.msg}, at {text[error.pos : error.pos + 20]!r})"
    except RecursionError as error:
        raise limits.too_deep("This") from error
    if not isinstance(fields, dict):
        raise InputError(
            f"This is not one JSON object{cause}. Write one on each line, like {example}"
        )
    check_nesting(fields, "This")
    return fields, end


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for written, value in pairs:
        key = written.strip().lower()
        if key in fields:
            raise InputError(f"Key {key!r} is given twice. Keep one.")
        fields[key] = value
    return fields
