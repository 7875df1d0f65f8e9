"""What the readers of snapshots and traces do with a bad reading: stop, or count the link down."""

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.unit_conversion import BadReadingError
from rllib_m4mr.envs import InputError

DOWN = -1.0  # No reading is negative, so this marks one that was skipped.
SELF_LOOP_MESSAGE = "left out a link that joins a node to itself."


def skip_or_raise(
    error: BadReadingError, place: str, hints: Hints, assumptions: Assumptions
) -> tuple[float, float, float]:
    """Skip a reading that is missing, negative or infinite, if the user asked for that.

    Args:
        error: What is wrong with the reading.
        place: Where it is.
        hints: The user's options.
        assumptions: Where to record the skip.

    Returns:
        `DOWN` for each of the link's three values.

    Raises:
        InputError: Unless `hints.bad_readings` is "skip". The message offers that option.
    """
    if hints.bad_readings != "skip":
        raise InputError(
            f"{error} To go on, give {hints.option_name('bad_readings')} skip, "
            "which counts such a link as down."
        ) from None
    assumptions.add(
        place, "skipped a bad reading, so its link counts as down then. Skipped: {count}."
    )
    return DOWN, DOWN, DOWN
