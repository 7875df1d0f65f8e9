"""The life of a stream: its states, and every transition between them.

A tree normally goes from `STAGING` through `SWITCHING` to `INSTALLED`. A join or a leave goes round
by `OUTDATED`, and a move by `SUPERSEDED`.
"""

from enum import Enum, auto


class InstallState(Enum):
    """How far what a stream was granted has got into the switches."""

    # It has no flows, and has yet to look for a tree that an earlier controller left.
    NEW = auto()
    # The branches are going in. Any older tree still carries the stream.
    STAGING = auto()
    # The ingress flows lead into the tree, but not every flow is confirmed.
    SWITCHING = auto()
    # The switches have confirmed every flow.
    INSTALLED = auto()
    # The tree carries the stream, but something has changed since it was laid out.
    OUTDATED = auto()
    # A new tree has been chosen, and has yet to be laid out. Any older tree carries the stream.
    SUPERSEDED = auto()
    # It has ended. Its branches stay only for the packets still on them.
    CLOSED = auto()


class InstallEvent(Enum):
    """What can change an `InstallState`."""

    STARTED = auto()  # There was no tree to take over.
    INHERITED = auto()  # An earlier controller's tree was taken over.
    CHANGED = auto()  # Its request, its grant or its links are no longer as they were laid out.
    RETAGGED = auto()  # A new tree was chosen, under a new tag.
    ROLLED_BACK = auto()  # The new tree can't go in, so the older one stays.
    LAID_OUT = auto()  # The tree was turned into flows, and they were sent.
    BRANCHES_CONFIRMED = auto()
    ALL_CONFIRMED = auto()
    CLOSED = auto()


# The states in which the ingress flows lead into the stream's latest tree.
CARRYING_STATES = (InstallState.SWITCHING, InstallState.INSTALLED, InstallState.OUTDATED)
# The states in which they have yet to.
MOVING_STATES = (InstallState.SUPERSEDED, InstallState.STAGING)

# The new state after each event, by the old state. In any other state, the event changes nothing.
TRANSITIONS: dict[InstallEvent, dict[InstallState, InstallState]] = {
    InstallEvent.STARTED: {InstallState.NEW: InstallState.SUPERSEDED},
    InstallEvent.INHERITED: {InstallState.NEW: InstallState.OUTDATED},
    InstallEvent.CHANGED: {
        **dict.fromkeys(CARRYING_STATES, InstallState.OUTDATED),
        InstallState.STAGING: InstallState.SUPERSEDED,
    },
    InstallEvent.RETAGGED: dict.fromkeys(
        (*CARRYING_STATES, InstallState.STAGING), InstallState.SUPERSEDED
    ),
    InstallEvent.ROLLED_BACK: dict.fromkeys(MOVING_STATES, InstallState.OUTDATED),
    InstallEvent.LAID_OUT: {
        **dict.fromkeys(CARRYING_STATES, InstallState.SWITCHING),
        InstallState.SUPERSEDED: InstallState.STAGING,
    },
    InstallEvent.BRANCHES_CONFIRMED: {InstallState.STAGING: InstallState.SWITCHING},
    InstallEvent.ALL_CONFIRMED: {InstallState.SWITCHING: InstallState.INSTALLED},
    InstallEvent.CLOSED: dict.fromkeys(InstallState, InstallState.CLOSED),
}


def next_state(state: InstallState, event: InstallEvent) -> InstallState:
    """Return the state that follows an event."""
    return TRANSITIONS[event].get(state, state)
