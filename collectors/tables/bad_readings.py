"""What readers do with a bad reading: stop, or count its link as down."""

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError


class BadReadingError(InputError):
    """A value that is missing, negative or not a finite number. The user may have it skipped."""

    @classmethod
    def for_value(cls, place: str, heading: str, written: object) -> "BadReadingError":
        """Return the error for what is `written` at a place, under a heading."""
        return cls(f"{place}: {heading} is {written!r:.60}. Give a finite number, 0 or more.")


def skip_or_raise(
    error: BadReadingError, place: str, hints: Hints, assumptions: Assumptions, count: int = 1
) -> None:
    """Skip readings that are missing, negative or infinite, if the user asked for that.

    Args:
        error: What is wrong with the first of them.
        place: Where that is.
        hints: The user's options.
        assumptions: Where to record the skip.
        count: How many there are.

    Raises:
        InputError: Unless `hints.bad_readings` is "skip". The message offers that option.
    """
    if hints.interface == "python":  # Only a graph is read so, and it has no such option.
        raise error
    if hints.bad_readings != "skip":
        raise InputError(
            f"{error} To go on, give {hints.option_name('bad_readings')} skip, "
            "which counts such a link as down."
        ) from None
    message = "skipped a bad reading, so its link counts as down then. Skipped: {count}."
    assumptions.add(place, message, count)
