"""Readings of a file that might be wrong. None is made in silence."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable

_REWRITTEN_NUMBER = re.compile(r"\d+\.0|\d(\.\d+)?e\+\d+")
_MISSING_VALUE = re.compile(r"nan|-?inf|#?n/a|null|#[a-z/0]+[!?]")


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

    def check_names(self, nodes: Iterable[str], origin: object) -> None:
        """Any text is a name, so a slip makes a new node and not an error."""
        first: dict[str, str] = {}
        for node in nodes:
            folded = unicodedata.normalize("NFKC", node).casefold()
            place = f"{origin}, node {node!r:.60}"
            if _MISSING_VALUE.fullmatch(folded):
                self.add(place, "the name looks like a missing value. If it is, fill it in.")
            elif _REWRITTEN_NUMBER.fullmatch(folded):
                self.add(place, "names are text, so 1.0 is not node 1. Save the column as text.")
            elif (twin := first.setdefault(folded, node)) != node:
                self.add(
                    f"{place} beside {twin!r:.60}",
                    "names are text, so these are two nodes. If they are one, spell them alike.",
                )

    def warn(self) -> None:
        for doubt, place in self._first_places.items():
            others = self._counts[doubt] - 1
            doubt = doubt.replace("{count}", f"{others + 1:,}")
            warn(f"{place}{f' and {others:,} more' if others else ''}: {doubt}")
