"""Warnings about what a reader had to assume, so that no guess is made silently."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable

MAX_NAMES_SHOWN = 20  # In a message that lists what was left out.

# What a spreadsheet or pandas makes of a numeric name: 1.0, or 1e+16.
_REWRITTEN_NUMBER = re.compile(r"\d+\.0|\d(\.\d+)?e\+\d+")
_MISSING_VALUE = re.compile(r"nan|-?inf|#?n/a|null|#[a-z/0]+[!?]")


class InputWarning(UserWarning):
    """A warning that input was read on an assumption, such as a unit that it doesn't state.

    The message names the place, the assumption and how to settle it. To refuse such input
    instead, call `warnings.simplefilter("error", InputWarning)`.
    """


def is_missing_value(text: str) -> bool:
    """Return whether text is what programs write for no value, such as `NaN` or `#DIV/0!`."""
    return _MISSING_VALUE.fullmatch(text.casefold()) is not None


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


class Assumptions:
    """The assumptions made while reading, gathered so that each gives only one warning.

    Call `add` as often as an assumption recurs over rows or files, and `warn` at the end.
    """

    def __init__(self) -> None:
        self._first_places: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, place: str, message: str, count: int = 1) -> None:
        """Record an assumption.

        Args:
            place: Where it was first made, such as "day.csv, line 3".
            message: What was assumed, and how to settle it. The warning replaces `{count}` with
                the number of occurrences.
            count: How often it was made.
        """
        self._first_places.setdefault(message, place)
        self._counts[message] += count

    def check_node_names(self, nodes: Iterable[str], origin: object) -> None:
        """Record the node names that look like mistakes, such as `nan`, `1.0`, or `a` beside `A`.

        Any text is a valid name, so a typing mistake makes a new node and not an error.

        Args:
            nodes: The distinct names.
            origin: The file that they came from, for messages.
        """
        first_spellings: dict[str, str] = {}
        for node in nodes:
            folded = unicodedata.normalize("NFKC", node).casefold()
            first_spelling = first_spellings.setdefault(folded, node)
            place = f"{origin}, node {node!r:.60}"
            if is_missing_value(folded):
                self.add(place, "the name looks like a missing value. If it is, fill it in.")
            elif _REWRITTEN_NUMBER.fullmatch(folded):
                self.add(place, "names are text, so 1.0 is not node 1. Save the column as text.")
            elif first_spelling != node:
                self.add(
                    f"{place} beside {first_spelling!r:.60}",
                    "names are text, so these are two nodes. If they are one, spell them alike.",
                )

    def warn(self) -> None:
        """Issue an `InputWarning` for each assumption, naming its first place and its count."""
        for message, first_place in self._first_places.items():
            count = self._counts[message]
            places = f"{first_place} and {count - 1:,} more" if count > 1 else first_place
            text = message.replace("{count}", f"{count:,}")
            warn(f"{places}: {text}")
