"""Mininet's `s1` is node 1, and the reverse."""

import re
from collections.abc import Collection


def known_as(name: str, nodes: Collection[str], *, described: bool) -> str:
    """In a network that is not `described`, a switch that has yet to connect goes by its number."""
    number = re.fullmatch(r"s?([0-9]{1,19})", name)
    if name in nodes or number is None:
        return name
    if f"s{number[1]}" in nodes:
        return f"s{number[1]}"
    return number[1] if number[1] in nodes or not described else name
