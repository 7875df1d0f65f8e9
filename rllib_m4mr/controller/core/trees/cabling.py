"""Chooses, on each arc of a stream's tree, the one cable that carries it.

Trees are made of links, and the router sees parallel cables as one link whose reservations must
each fit on a cable. A reserved stream takes the fullest cable that has room, which keeps the most
room together for the next. Any other stream takes the least loaded. A stream keeps its cable until
that fails, lacks room or is congested.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import RATE_ROUNDS, SwitchPort
from rllib_m4mr.controller.core.network.links import CONGESTED_UTILISATION, LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Cable
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.envs.delivery.ledger import ROUNDING_MARGIN
from rllib_m4mr.envs.problem.topology import Link

# A stream counts as at least this much, so that those with no measured rate yet are spread too.
MIN_RATE_MBPS = 0.1
# A stream leaves a congested cable if that lowers the higher utilisation of the two by this much.
MIN_RELIEF = 0.05

PortBookings = Callable[[], Mapping[SwitchPort, float]]


class CableMove(NamedTuple):
    """A stream's change to another cable of one arc."""

    stream: RoutedStream
    arc: Link
    cable: Cable


class CableChooser:
    """Assigns streams to cables.

    Args:
        links: The cables' capacities and loads.
        count_booked: Adds up what is reserved on each port now. It looks at every stream, so it is
            called only where a reservation has a choice to make.
    """

    def __init__(self, links: LinkMonitor, count_booked: PortBookings) -> None:
        self._links = links
        self._count_booked = count_booked
        self._loads_mbps: dict[SwitchPort, float] = defaultdict(float)
        self._rounds_to_wait: dict[Link, int] = {}  # Until a move shows in the arc's counters.

    def choose(self, stream: RoutedStream, grant: Grant, *, may_move: bool) -> dict[Link, Cable]:
        """Return a cable for each arc of a grant. Where no other will do, the stream keeps its own.

        Args:
            stream: The stream.
            grant: What it is to have.
            may_move: Whether it may leave a working cable, which takes a new tag.
        """
        booked = cache(self._count_booked)
        chosen = {}
        for arc in grant.links:
            own = _own_cable(stream, arc)
            if grant.reserved_mbps and (own or len(self._links.cables(arc)) > 1):
                cable = self._with_room(stream, arc, grant.reserved_mbps, booked, may_move) or own
            else:
                cable = own if own in self._links.cables(arc) else None
            cable = cable or self.least_loaded(arc) or own
            assert cable, "An arc that is down is only ever kept."
            chosen[arc] = cable
        return chosen

    def lacking_arcs(self, stream: RoutedStream, grant: Grant, *, may_move: bool) -> list[Link]:
        """Return the arcs where a grant's rate fits on no cable, of those that offer a choice."""
        booked = cache(self._count_booked)
        return [
            arc
            for arc in grant.links
            if grant.reserved_mbps and list(self._links.cables(arc)) != [_own_cable(stream, arc)]
            if not self._with_room(stream, arc, grant.reserved_mbps, booked, may_move)
        ]

    def least_loaded(self, arc: Link, besides: Cable | None = None) -> Cable | None:
        """Return an arc's least utilised cable. On a tie it avoids the first, which has unicast."""
        node, _ = arc
        cables = self._links.cables(arc)
        return min(
            (cable for cable in reversed(list(cables)) if cable != besides),
            key=lambda cable: _share(self._loads_mbps.get((node, cable.port), 0), cables[cable]),
            default=None,
        )

    def record(self, stream: RoutedStream, cables: Mapping[Link, Cable]) -> None:
        """Count a stream on the cables that it is about to take, so the next doesn't follow it."""
        for arc, cable in cables.items():
            if cable != stream.cables.get(arc) and len(self._links.cables(arc)) > 1:
                near_end, _ = cable.ends(arc)
                self._loads_mbps[near_end] += _rate_mbps(stream)

    def make_room(
        self, stream: RoutedStream, arc: Link, rate_mbps: float, movable: Iterable[RoutedStream]
    ) -> list[CableMove]:
        """Find moves, each onto room that is free now, that leave a cable room for a reservation.

        It is greedy: for each cable in turn, it moves the largest streams that fit elsewhere.

        Args:
            stream: The stream that needs room.
            arc: Where.
            rate_mbps: Its rate.
            movable: The reserved streams that may be moved.

        Returns:
            The moves, or none if it finds no such set.
        """
        node, _ = arc
        booked = self._count_booked()
        cables = self._links.cables(arc)
        largest_first = sorted(movable, key=lambda other: -other.granted.reserved_mbps)
        for target in cables:
            rooms = {
                cable: _room(mbps, booked, (node, cable.port)) for cable, mbps in cables.items()
            }
            own_mbps = stream.booked_by_port.get((node, target.port), 0.0)
            lacking_mbps = rate_mbps - own_mbps - rooms.pop(target)
            moves = []
            for other in largest_first:
                mbps = other.granted.reserved_mbps
                fitting = [cable for cable, room_mbps in rooms.items() if mbps <= room_mbps]
                if lacking_mbps > 0 and fitting and other.cables.get(arc) == target:
                    cable = min(fitting, key=rooms.__getitem__)
                    rooms[cable] -= mbps
                    lacking_mbps -= mbps
                    moves.append(CableMove(other, arc, cable))
            if lacking_mbps <= 0:
                return moves
        return []

    def balance(
        self,
        arcs: Iterable[Link],
        streams: Iterable[RoutedStream],
        may_move: Callable[[RoutedStream], bool],
    ) -> Iterator[CableMove]:
        """Take in a round's loads, and yield at most one move off each arc's congested cables.

        Args:
            arcs: The arcs that have several cables.
            streams: All the streams. A reserved one is moved only off a cable that is overbooked,
                as one may be by a release that used one cable for all.
            may_move: Says whether a stream can be moved now.
        """
        self._loads_mbps.clear()
        streams_by_arc: dict[Link, list[RoutedStream]] = {arc: [] for arc in sorted(arcs)}
        for stream in streams if streams_by_arc else ():
            for arc in streams_by_arc.keys() & stream.cables.keys():
                streams_by_arc[arc].append(stream)
        waits = self._rounds_to_wait
        self._rounds_to_wait = {arc: rounds - 1 for arc, rounds in waits.items() if rounds > 1}
        for arc, on_arc in streams_by_arc.items():
            self._measure_loads(arc, on_arc)
            move = self._end_overbooking(arc, on_arc, may_move)
            if move is None and arc not in waits:
                move = self._best_relief(arc, on_arc, may_move)
            if move:
                self._rounds_to_wait[arc] = RATE_ROUNDS + 1
                yield move

    def _with_room(
        self,
        stream: RoutedStream,
        arc: Link,
        rate_mbps: float,
        booked: PortBookings,
        may_move: bool,
    ) -> Cable | None:
        """Return the stream's own cable if it has room for a rate, or else the fullest that has."""
        node, _ = arc
        cables = self._links.cables(arc)
        own = _own_cable(stream, arc)
        own_mbps = stream.booked_by_port
        if own is None:  # A new branch carries whatever the stream's meter still lets through.
            rate_mbps = max([rate_mbps, *own_mbps.values()])
        if own and own in cables and own_mbps.get((node, own.port), 0.0) >= rate_mbps:
            return own
        rooms = {}
        for cable in reversed(list(cables)):
            place = (node, cable.port)
            room_mbps = _room(cables[cable], booked(), place) + own_mbps.get(place, 0.0)
            if rate_mbps <= room_mbps and (may_move or own not in cables or cable == own):
                rooms[cable] = room_mbps
        return own if own in rooms else min(rooms, key=rooms.__getitem__, default=None)

    def _measure_loads(self, arc: Link, streams: list[RoutedStream]) -> None:
        """A cable's load is what its streams offer, or what its port sends if that is more."""
        node, _ = arc
        for cable in self._links.cables(arc):
            on_cable = [stream for stream in streams if stream.cables[arc] == cable]
            sent_mbps = self._links.measurement.sent_mbps((node, cable.port)) or 0.0
            other_mbps = sent_mbps - sum(stream.rate.steady_mbps for stream in on_cable)
            load_mbps = sum(map(_rate_mbps, on_cable)) + max(0.0, other_mbps)
            self._loads_mbps[node, cable.port] = load_mbps

    def _end_overbooking(
        self, arc: Link, streams: list[RoutedStream], may_move: Callable[[RoutedStream], bool]
    ) -> CableMove | None:
        """Return a move of the largest reservation of an overbooked cable that fits on another."""
        node, _ = arc
        cables = self._links.cables(arc)
        reserved = [stream for stream in streams if stream.granted.reserved_mbps]
        granted_mbps: dict[SwitchPort, float] = defaultdict(float)
        for stream in reserved:
            granted_mbps[node, stream.cables[arc].port] += stream.granted.reserved_mbps
        for stream in sorted(reserved, key=lambda stream: -stream.granted.reserved_mbps):
            own = stream.cables[arc]
            is_overbooked = own in cables and _room(cables[own], granted_mbps, (node, own.port)) < 0
            if is_overbooked and may_move(stream):
                booked = self._count_booked()
                for cable, mbps in cables.items():
                    if stream.granted.reserved_mbps <= _room(mbps, booked, (node, cable.port)):
                        return CableMove(stream, arc, cable)
        return None

    def _best_relief(
        self, arc: Link, streams: list[RoutedStream], may_move: Callable[[RoutedStream], bool]
    ) -> CableMove | None:
        node, _ = arc
        cables = self._links.cables(arc)

        def utilisation(cable: Cable, extra_mbps: float = 0.0) -> float:
            return _share(self._loads_mbps[node, cable.port] + extra_mbps, cables[cable])

        fullest = max(cables, key=utilisation)
        emptiest = min(cables, key=utilisation)
        if utilisation(fullest) <= CONGESTED_UTILISATION:
            return None
        outcomes = {
            stream: max(
                utilisation(fullest, -_rate_mbps(stream)), utilisation(emptiest, _rate_mbps(stream))
            )
            for stream in streams
            if stream.cables[arc] == fullest and not stream.granted.reserved_mbps
        }
        for stream in sorted(outcomes, key=outcomes.__getitem__):
            if outcomes[stream] < utilisation(fullest) - MIN_RELIEF and may_move(stream):
                return CableMove(stream, arc, emptiest)
        return None


def _own_cable(stream: RoutedStream, arc: Link) -> Cable | None:
    return stream.cables.get(arc) or stream.installation.latest.cables.get(arc)


def _rate_mbps(stream: RoutedStream) -> float:
    declared_mbps = stream.asked.terms.rate_mbps if stream.asked.terms else 0.0
    return stream.granted.reserved_mbps or max(
        stream.rate.steady_mbps, declared_mbps, MIN_RATE_MBPS
    )


def _room(capacity_mbps: float, booked: Mapping[SwitchPort, float], place: SwitchPort) -> float:
    return capacity_mbps * (1 + ROUNDING_MARGIN) - booked.get(place, 0.0)


def _share(load_mbps: float, capacity_mbps: float) -> float:
    """A topology may give a capacity of 0."""
    return load_mbps / max(capacity_mbps, MIN_RATE_MBPS)
