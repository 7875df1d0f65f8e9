"""A receiver that was served stays served, unless it has one of the excuses below."""

import math

from fault_simulation.invariants.base import Invariant, ViolationError
from fault_simulation.model.routers import Router

# A leave takes the controller 2 s, so a host that comes back is safe only some time after that.
REJOIN_SETTLING_S = 4.0
REPORT_DELAY_S = 0.1


class StaysServed(Invariant):
    def __init__(self, world):
        super().__init__(world)
        self._paths = {}
        self._wanted = set()
        # For each sender and host that was unwanted lately, when it was wanted again.
        self._wanted_again_at = {}
        self._admitted = set()

    def on_wishes(self):
        world = self.world
        wanted = set()
        for sender in world.traffic.senders.values():
            specs = world.writes.possible(world.writes.groups[sender.address])
            for host in world.hosts.values():
                if all(world.wants(host, sender, spec) for spec in specs):
                    wanted.add((sender, host))
            if not all(world.on_vlan_of(sender, spec) and spec.is_reserved for spec in specs):
                self._admitted.discard(sender)
        for pair in self._wanted - wanted:
            self._wanted_again_at[pair] = math.inf
        for pair in (wanted - self._wanted) & self._wanted_again_at.keys():
            self._wanted_again_at[pair] = world.scheduler.now
        self._wanted = wanted

    def on_api(self, api):
        for sender in self.world.traffic.senders.values():
            row = api.row_of(sender)
            if row and row["installed"] and row["reserved_mbps"] and sender.journey.arrivals:
                self._admitted.add(sender)
        for pair, wanted_at in list(self._wanted_again_at.items()):
            if self.world.control.has_settled(wanted_at, REJOIN_SETTLING_S):
                del self._wanted_again_at[pair]

    def on_journeys(self, senders):
        for sender in senders:
            paths = sender.journey.paths
            for host, path in self._paths.get(sender, {}).items():
                if host not in paths and not self._is_excused(sender, host, path):
                    raise ViolationError("A served receiver is cut off", f"{sender}, by {path}")
            for host in paths:
                if (sender, host) not in self._wanted:
                    self._wanted_again_at[sender, host] = math.inf
            self._paths[sender] = paths

    def _is_excused(self, sender, host, path):
        has_left = (sender, host) not in self._wanted or (sender, host) in self._wanted_again_at
        return (
            has_left
            or self._is_unknown_router(sender, host)
            or self._has_just_joined(sender, host)
            or any(map(self.world.control.has_failed_lately, path))
            or self._moved_onto_unreported_failure(sender, host)
            or self._is_displaced(sender)
            or self._awaits_admission(sender)
            or self._is_delivered_by_controller(sender)
            or self._has_just_counted_as_failed(path)
        )

    def _has_just_counted_as_failed(self, path):
        """A switch's absence may have reached its limit since the last poll."""
        self.world.control.reassess()
        return any(map(self.world.control.has_failed_lately, path))

    def _is_unknown_router(self, sender, host):
        return isinstance(host, Router) and not host.is_known and sender.address not in host.joined

    def _has_just_joined(self, sender, host):
        """It is taken off a static group's list while its own report is still on the way."""
        joined_at = host.joined_at.get(sender.address)
        if joined_at is None or self.world.control.has_settled(joined_at, REPORT_DELAY_S):
            return False
        specs = self._recent_specs(sender)
        return len({bool(spec and host.name in spec.receivers) for spec in specs}) > 1

    def _moved_onto_unreported_failure(self, sender, host):
        """The new tree would reach the host, but for a failure that has not settled."""
        unsettled = self.world.control.unsettled
        journey = sender.trace(as_if_working=unsettled)
        return host in journey.paths or any(switch in unsettled for switch in journey.dead_ends)

    def _is_displaced(self, sender):
        writes = self.world.writes
        priorities = {
            address: [spec.priority for spec in writes.recent(group) if spec and spec.is_reserved]
            for address, group in writes.groups.items()
        }
        own = priorities.pop(sender.address)
        others = [priority for values in priorities.values() for priority in values]
        return bool(own and others) and max(others) > min(own)

    def _awaits_admission(self, sender):
        """The operator has made a running stream a reservation, which is dropped if refused."""
        specs = self._recent_specs(sender)
        return sender not in self._admitted and any(spec and spec.is_reserved for spec in specs)

    def _is_delivered_by_controller(self, sender):
        """A static source has become a learned one, whose first packets the controller delivers."""
        specs = [self.world.on_vlan_of(sender, spec) for spec in self._recent_specs(sender)]
        sources = {spec.source if spec else None for spec in specs}
        is_sent_up = any(port.peer is sender.host.port for port, _ in sender.journey.punts)
        return is_sent_up and {None, sender.host.name} <= sources

    def _recent_specs(self, sender):
        return self.world.writes.recent(self.world.writes.groups[sender.address])
