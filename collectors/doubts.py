"""Readings of a file that might be wrong. None is made in silence."""

import warnings
from collections import Counter


class InputWarning(UserWarning):
    """A file was read on an assumption. The message names it, and how to settle it."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


class Doubts:
    """Gathers doubts, so that one that recurs over rows or files makes one warning."""

    def __init__(self) -> None:
        self._first_places: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, place: str, doubt: str) -> None:
        self._first_places.setdefault(doubt, place)
        self._counts[doubt] += 1

    def warn(self) -> None:
        for doubt, place in self._first_places.items():
            others = self._counts[doubt] - 1
            warn(f"{place}{f' and {others:,} more' if others else ''}: {doubt}")
