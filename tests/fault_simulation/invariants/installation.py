"""A stream that the API calls installed follows its tree, to every receiver that it lists."""

from fault_simulation.invariants.base import Invariant, ViolationError


class InstalledIsTrue(Invariant):
    def on_api(self, api):
        for sender in self.world.traffic.senders.values():
            row = api.row_of(sender)
            is_sending = sender.host.port.cable.works
            if is_sending and row and row["installed"] and not self._is_true(sender, row):
                self._raise_unless_unknowable(sender, row)

    def _is_true(self, sender, row):
        journey = sender.journey
        crossed = {(port.device.node, port.peer.device.node) for port in journey.links}
        # A receiver on the source's own switch may be the source itself.
        expected = set(row["receivers"]) - set(row["unreachable"]) - {row["source"]}
        reached = {host.switch.node for host in journey.paths}
        is_metered = journey.limit_mbps == row["reserved_mbps"]
        needs_meter = row["metered"] and journey.arrivals
        follows_tree = crossed == set(map(tuple, row["tree"])) and expected <= reached
        return follows_tree and (is_metered or not needs_meter)

    def _raise_unless_unknowable(self, sender, row):
        control = self.world.control
        if control.is_contested or not knows_of(self.world, row):
            return
        journey = sender.journey
        detail = f"{row}, but {sender} crosses {journey.links} at {journey.limit_mbps}"
        raise ViolationError("`installed` is false", detail)


def knows_of(world, row):
    """Return whether the leader has had the chance to learn the state of a stream's equipment."""
    nodes = {row["source"], *(node for link in row["tree"] for node in link)}
    for node in nodes:
        switch = world.switches[node]
        if switch in world.control.unsettled:
            return False
        for port in switch.ports.values():
            is_on_tree = port.peer.device.name in nodes or port.peer.device.name in world.hosts
            if is_on_tree and port.cable in world.control.unsettled:
                return False
    return not world.control.may_be_deposed
