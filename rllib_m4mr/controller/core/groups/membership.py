"""The IGMP and MLD querier, and who has joined what. Each host port is a network of its own."""

import math
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.config import Igmp
from rllib_m4mr.controller.core.frames import igmp, mld, packets
from rllib_m4mr.controller.core.frames.igmp import ROBUSTNESS, RecordType, Report
from rllib_m4mr.controller.core.groups.source_filters import Filter
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices

MAX_SENDERS = 64
LONGEST_RESPONSE_S = 10.0
# A new port is asked twice and for a quick answer: after a restart, its hosts have long joined.
FIRST_RESPONSE_S, FIRST_INTERVAL_S = 1.0, 2.0
PRESUMED_S = 20.0


class Membership:
    """`changed` collects the addresses whose receivers may have changed."""

    def __init__(
        self,
        settings: Igmp,
        outbox: Outbox,
        notices: Notices,
        has_room: Callable[[str], bool],
        ipv6: bool,
    ) -> None:
        self._ipv6 = ipv6
        self.changed: set[str] = set()
        self.filters: dict[str, dict[Place, Filter]] = {}
        self._settings, self._outbox, self._notices = settings, outbox, notices
        self._has_room = has_room
        self._response_s = min(LONGEST_RESPONSE_S, settings.query_interval_s / 2)
        self._lifetime_s = ROBUSTNESS * settings.query_interval_s + self._response_s
        self._query_at: dict[Place, float] = {}
        self._new_ports: set[Place] = set()
        self._repeats: dict[tuple[str, Place], float] = {}
        self._next_expiry = math.inf

    def of(self, address: str) -> Mapping[Place, Filter]:
        return self.filters.get(address, {})

    def hear(self, place: Place, report: Report, now: float) -> None:
        any_source = (
            report.change in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE) or report.version < 3
        )
        if not (any_source and packets.is_source_specific(report.address)):  # RFC 4604.
            self._apply(place, report, now, self._lifetime_s)

    def presume(self, place: Place, address: str, sender: str | None, now: float) -> None:
        """Counts a port that an earlier controller served as joined, until it could answer."""
        if sender is None:
            self._apply(place, Report(RecordType.IS_EXCLUDE, address), now, PRESUMED_S)
        else:
            self._apply(
                place, Report(RecordType.ALLOW, address, frozenset([sender])), now, PRESUMED_S
            )

    def rewire(self, wiring: Wiring, nodes: Collection[str], now: float) -> None:
        """The host ports of these `nodes` have changed."""
        for address, ports in list(self.filters.items()):
            for place in ports.keys() - wiring.edges:
                self._store(address, place, Filter())
        hosts = {
            (node, port)
            for node in nodes
            if node in wiring.connected
            for port in wiring.host_ports[node]
        }
        for place in [each for each in self._query_at if each[0] in nodes and each not in hosts]:
            del self._query_at[place]
            self._new_ports.discard(place)
        for place in sorted(each for each in hosts if each not in self._query_at):
            self._ask(place, FIRST_RESPONSE_S)
            self._query_at[place] = now + min(FIRST_INTERVAL_S, self._settings.query_interval_s)
            self._new_ports.add(place)

    def tick(self, now: float) -> None:
        for place, due in self._query_at.items():
            if due <= now:
                self._ask(place, FIRST_RESPONSE_S if place in self._new_ports else self._response_s)
                self._new_ports.discard(place)
                self._query_at[place] = now + self._settings.query_interval_s
        for address, place in [key for key, due in self._repeats.items() if due <= now]:
            del self._repeats[address, place]
            if state := self.of(address).get(place):
                soon = now + ROBUSTNESS * self._settings.last_member_interval_s
                senders = {each for each in state.requested if state.senders[each] <= soon}
                self._ask_about(place, address, state.excluding and state.until <= soon, senders)
        if now >= self._next_expiry:
            self._expire(now)

    def _apply(self, place: Place, report: Report, now: float, lifetime_s: float) -> None:
        address = report.address
        state = deepcopy(self.of(address).get(place)) or Filter()
        doubts = state.hear(report, now, lifetime_s)
        if len(state.senders) > MAX_SENDERS:
            text = f"Ignoring reports that take a port past {MAX_SENDERS} senders of a group."
            self._notices.flash("senders", text, now)
            return
        if not state.empty and not self._has_room(address):
            text = f"Ignoring joins, such as to {address}: there are `limits.groups` groups."
            self._notices.flash("groups", text, now)
            return
        interval_s = self._settings.last_member_interval_s
        group, senders = state.hasten(*doubts, now + ROBUSTNESS * interval_s)
        if group or senders:
            self._ask_about(place, address, group, senders)
            self._repeats[address, place] = now + interval_s
        self._store(address, place, state)

    def _store(self, address: str, place: Place, state: Filter) -> None:
        ports = self.filters.setdefault(address, {})
        ports[place] = state
        if state.empty:
            del ports[place]
        if not ports:
            del self.filters[address]
        self._next_expiry = min(self._next_expiry, state.next_expiry)
        self.changed.add(address)

    def _expire(self, now: float) -> None:
        self._next_expiry = math.inf
        for address, ports in list(self.filters.items()):
            for place, state in list(ports.items()):
                if state.next_expiry <= now:
                    state.expire(now)
                    self._store(address, place, state)
                self._next_expiry = min(self._next_expiry, state.next_expiry)

    def _ask_about(self, place: Place, address: str, group: bool, senders: set[str]) -> None:
        if group:
            self._ask(place, self._settings.last_member_interval_s, address)
        if senders:
            self._ask(place, self._settings.last_member_interval_s, address, tuple(senders))

    def _ask(
        self, place: Place, wait_s: float, address: str | None = None, senders: tuple[str, ...] = ()
    ) -> None:
        protocols = [mld if ":" in address else igmp] if address else [igmp] + [mld] * self._ipv6
        for protocol in protocols:
            frame = protocol.encode_query(wait_s, self._settings.query_interval_s, address, senders)
            self._outbox.append(SendFrame(place[0], (place[1],), frame))
