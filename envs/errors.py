"""The errors that bad input raises, and wording for messages."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that the user can mend. The message names the place, the cause and the fix."""


class UnreachableError(InputError):
    """No path of working links joins the source to `receivers`."""

    def __init__(self, message: str, receivers: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.receivers = receivers


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them when none is near."""
    known = list(choices)
    near = difflib.get_close_matches(word.lower(), known, n=1)
    if near:
        return f"Did you mean {near[0]!r}?"
    more = ", ..." if len(known) > 20 else "."
    return f"Choose from: {', '.join(known[:20])}{more}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
