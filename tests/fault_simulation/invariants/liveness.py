"""At rest, whoever can be served is, the others are told why not, and nobody else gets packets.

Whether a receiver can be served is found by a search of the real network, which owes nothing to
the controller's routers. It claims only what is certain: a path that avoids every drain and full
table, and that has room without any other stream being moved.
"""

import math

from fault_simulation.invariants.base import Invariant, ViolationError
from fault_simulation.invariants.bookings import booked_mbps
from fault_simulation.model.equipment import Switch


class ServedOrExplained(Invariant):
    def at_rest(self, api):
        world = self.world
        for sender in world.traffic.senders.values():
            specs = world.writes.possible(world.writes.groups[sender.address])
            served = sender.journey.paths
            for host in served:
                if not any(self._may_get(host, sender, spec) for spec in specs):
                    raise ViolationError("A host gets what it doesn't want", f"{sender} at {host}")
            wanted = [
                host
                for host in world.hosts.values()
                if all(world.wants(host, sender, spec) for spec in specs)
            ]
            for host in wanted:
                if host not in served and host.port.cable.works and sender.host.port.cable.works:
                    self._check_unserved(sender, host, specs, api)

    def _may_get(self, host, sender, spec):
        # A stream with terms goes to every member, whichever sender that has asked for.
        is_carried_along = spec and spec.rate_mbps and sender.address in host.joined
        return is_carried_along or self.world.wants(host, sender, spec)

    def _check_unserved(self, sender, host, specs, api):
        row = api.row_of(sender)
        if all(self._can_be_served(sender, host, spec, api) for spec in specs):
            raise ViolationError("A receiver is not served", f"{sender} at {host}: {row}")
        warnings = api["status"]["warnings"]
        is_explained = row and (row["refusal"] or row["waiting_for"])
        # A stream with terms and no tree has been refused, so its own row must say why.
        is_refused = row and row["terms"] and not row["tree"]
        if not row or (host.switch.node in row["unreachable"] and not is_refused):
            is_explained = is_explained or any(sender.address in text for text in warnings)
        if not is_explained and len(specs) == 1:
            raise ViolationError("No reason is given", f"{sender} at {host}: {row}, {warnings}")

    def _can_be_served(self, sender, host, spec, api):
        world = self.world
        if any(row["pinned"] for row in api["trees"] if row["address"] == sender.address):
            return not any(map(self._is_full, world.switches.values())) and host.switch in (
                self._reachable(sender, lambda port: True)
            )
        drains = [set(row["nodes"]) for row in api["drains"]]
        held = {other: (api.row_of(other) or {}).get("reserved_mbps") for other in _senders(world)}
        booked = booked_mbps(world, held)
        rate_mbps = spec.rate_mbps if spec and spec.is_reserved else 0

        def has_room(port):
            ends = {port.device.node, port.peer.device.node}
            others_mbps = sum(mbps for other, mbps in booked[port].items() if other is not sender)
            if any(nodes <= ends for nodes in drains) or self._is_full(port.peer.device):
                return False
            return others_mbps + rate_mbps <= port.cable.capacity_mbps

        if self._is_full(sender.host.switch):
            return False
        with_room = self._reachable(sender, has_room)
        needed = {host.switch} | {served.switch for served in sender.journey.paths}
        if rate_mbps and not sender.journey.links:  # A reservation is admitted whole or not at all.
            hosts = world.hosts.values()
            needed |= {other.switch for other in hosts if self._may_get(other, sender, spec)}
        return needed <= with_room

    def _is_full(self, switch):
        limits = switch.tables.limits
        needs_groups = self.world.layout.replication == "groups"
        return limits["flows"] < math.inf or (needs_groups and limits["groups"] < math.inf)

    def _reachable(self, sender, may_use):
        reached = [sender.host.switch]
        for switch in reached:
            for port in switch.ports.values():
                neighbour = port.peer.device
                is_new = isinstance(neighbour, Switch) and neighbour not in reached
                if is_new and port.cable.works and may_use(port):
                    reached.append(neighbour)
        return set(reached)


def _senders(world):
    return world.traffic.senders.values()
