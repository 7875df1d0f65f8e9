"""A reading that is missing, negative or infinite stops the reader, or counts as a link down."""

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.unit_conversion import BadReading
from rllib_m4mr.envs import InputError

DOWN = -1.0  # No reading is negative, so this marks one that was skipped.


def skipped(
    error: BadReading, place: str, hints: Hints, doubts: Doubts
) -> tuple[float, float, float]:
    if hints.bad_readings != "skip":
        raise InputError(
            f"{error} To go on, give {hints.named('bad_readings')} skip, "
            "which counts such a link as down."
        ) from None
    doubts.add(place, "skipped a bad reading, so its link counts as down then. Skipped: {count}.")
    return DOWN, DOWN, DOWN
