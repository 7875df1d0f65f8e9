"""The errors that bad input raises, and helpers for wording their messages."""

import difflib
from collections.abc import Iterable, Sequence

MAX_CHOICES_LISTED = 20


class InputError(ValueError):
    """Input that the user can correct. The message names the place, the cause and the fix."""


class UnreachableError(InputError):
    """No tree can reach some of a group's receivers.

    Either no path of working links leads to them, or none has the rate or the delay asked for.

    Args:
        message: What is wrong, and how to correct it.
        receivers: The names of the receivers that can't be reached.

    Attributes:
        receivers: The names of the receivers that can't be reached.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> split = m4mr.Snapshot.from_readings([("a", "b", 20, 1, 0), ("c", "d", 5, 8, 0)])
        >>> try:
        ...     m4mr.Group("a", ["b", "d"]).check(split)
        ... except m4mr.UnreachableError as error:
        ...     print(error.receivers)
        ('d',)
    """

    def __init__(self, message: str, receivers: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.receivers = receivers


def suggest(word: str, choices: Iterable[str]) -> str:
    """Returns a sentence that helps to correct an unknown word.

    Args:
        word: What the user wrote.
        choices: The words that would have been valid.

    Returns:
        A sentence that offers the closest choice, or lists the choices if none is close.
    """
    known = list(choices)
    closest = difflib.get_close_matches(word.lower(), known, n=1)
    if closest:
        return f"Did you mean {closest[0]!r}?"
    ending = ", ..." if len(known) > MAX_CHOICES_LISTED else "."
    return f"Choose from: {', '.join(known[:MAX_CHOICES_LISTED])}{ending}"


def counted(number: int, noun: str) -> str:
    """Returns a number with its noun, such as "1 link" or "1,200 links".

    Args:
        number: How many there are.
        noun: The singular of a noun whose plural ends in "s".
    """
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def abridged_list(items: Sequence[str], limit: int) -> str:
    """Returns a list for a message, such as "a, b and 3 more".

    Args:
        items: The texts to list.
        limit: How many of them to show. The rest are only counted.
    """
    shown = ", ".join(items[:limit])
    if len(items) > limit:
        return f"{shown} and {len(items) - limit} more"
    return shown
