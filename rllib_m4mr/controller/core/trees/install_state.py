"""The states that a stream's flows pass through, and every transition between them.

A tree normally goes from `STAGING` through `SWITCHING` to `INSTALLED`.
"""

from enum import Enum, auto


class InstallState(Enum):
    """How far a stream's tree has got into the switches."""

    # It has no flows, and has yet to look for a tree that an earlier controller left.
    NEW = auto()
    # The branches are going in. Any older tree still carries the stream.
    STAGING = auto()
    # The ingress flows lead into the tree, but not every flow is confirmed.
    SWITCHING = auto()
    # The switches have confirmed every flow.
    INSTALLED = auto()
    # A new tree has been chosen, and has yet to be laid out. Any older tree carries the stream.
    SUPERSEDED = auto()


class InstallEvent(Enum):
    """What can change an `InstallState`."""

    STARTED = auto()  # There was no tree to take over.
    INHERITED = auto()  # An earlier controller's tree was taken over.
    RETAGGED = auto()  # A new tree was chosen, under a new tag.
    LAID_OUT = auto()  # The tree was turned into flows, and they were sent.
    BRANCHES_CONFIRMED = auto()
    ALL_CONFIRMED = auto()
    CLOSED = auto()  # The stream has ended, so its ingress flows are to go at once.


# The new state after each event, by the old state. In any other state, the event changes nothing.
TRANSITIONS = {
    InstallEvent.STARTED: {InstallState.NEW: InstallState.STAGING},
    InstallEvent.INHERITED: {InstallState.NEW: InstallState.SWITCHING},
    InstallEvent.RETAGGED: {
        InstallState.STAGING: InstallState.SUPERSEDED,
        InstallState.SWITCHING: InstallState.SUPERSEDED,
        InstallState.INSTALLED: InstallState.SUPERSEDED,
    },
    InstallEvent.LAID_OUT: {
        InstallState.INSTALLED: InstallState.SWITCHING,
        InstallState.SUPERSEDED: InstallState.STAGING,
    },
    InstallEvent.BRANCHES_CONFIRMED: {InstallState.STAGING: InstallState.SWITCHING},
    InstallEvent.ALL_CONFIRMED: {InstallState.SWITCHING: InstallState.INSTALLED},
    InstallEvent.CLOSED: dict.fromkeys(InstallState, InstallState.SWITCHING),
}

# The states in which the ingress flows lead into the stream's latest tree.
CARRYING_STATES = (InstallState.SWITCHING, InstallState.INSTALLED)


def next_state(state: InstallState, event: InstallEvent) -> InstallState:
    """Return the state that follows an event."""
    return TRANSITIONS[event].get(state, state)
