"""No stream crosses a link or a switch that the API calls safe to unplug."""

from fault_simulation.invariants.base import Invariant, ViolationError


class SafeIsTrue(Invariant):
    def on_api(self, api):
        if not self.world.writes.drains or self.world.control.is_contested:
            return
        safe = [set(row["nodes"]) for row in api["drains"] if row["safe"]]
        for sender in self.world.traffic.senders.values() if safe else ():
            for port in sender.journey.links:
                if self._is_from_lost_switch_into_nothing(port, sender):
                    continue
                if any(nodes <= {port.device.node, port.peer.device.node} for nodes in safe):
                    raise ViolationError("`safe` is false", f"{sender} crosses {port}")

    def _is_from_lost_switch_into_nothing(self, port, sender):
        """Only the flows of a switch that has long been away show that packets cross here."""
        control = self.world.control
        connection = control.leader.connections.get(port.device)
        is_read = connection is not None and connection.has_listed_flows
        is_lost = port.device in control.unsettled and not is_read
        return is_lost and port.peer.device in sender.journey.dead_ends
