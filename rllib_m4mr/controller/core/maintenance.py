"""Whether a drained link or switch can be unplugged yet, and what is in the way."""

from typing import NamedTuple

from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.network.links import Drain
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.trees.streams import RoutedStream


class DrainState(NamedTuple):
    """`moving` groups will be off it by themselves. `blocked` ones won't, each for a reason."""

    moving: list[str]
    blocked: dict[str, str]


def drain_state(drain: Drain, groups: Groups, planner: Planner) -> DrainState:
    state = DrainState([], {})
    for stream in groups:
        address, at_ends = stream.origin.address, {stream.origin.node, *stream.exits}
        if len(drain) == 1 and drain[0] in at_ends and stream.exits:
            state.blocked[address] = f"Its source or a receiver is on {drain[0]}."
        elif not any(set(drain) <= set(link) for link in stream.shape):
            if any(set(drain) <= set(link) for link in stream.retired_links):
                state.moving.append(address)
        elif stream.doubt and stream.terms:
            state.moving.append(address)
        else:
            state.blocked[address] = _why(stream, planner)
    return state


def _why(stream: RoutedStream, planner: Planner) -> str:
    if planner.pinned(stream):
        return "Its tree is pinned."
    return "No other path meets its terms." if stream.terms else "There is no other path."
