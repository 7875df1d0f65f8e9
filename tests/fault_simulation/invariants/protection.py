"""A link that the API doesn't list as unprotected can fail with no packet lost or doubled."""

from fault_simulation.invariants.base import Invariant, ViolationError
from fault_simulation.invariants.copies import check_copies


class ProtectedIsTrue(Invariant):
    def __init__(self, world):
        super().__init__(world)
        self._checked = {}

    def on_api(self, api):
        control = self.world.control
        if not self.world.layout.protect or control.unsettled or not control.has_settled(0, 0):
            return
        if api.process.is_reloading:  # The layout's `protect` may not be in force yet.
            return
        for sender in self.world.traffic.senders.values():
            row = api.row_of(sender)
            is_due = self._checked.get(sender) is not sender.journey
            if is_due and row and row["installed"] and row["tree"]:
                self._checked[sender] = sender.journey
                self._fail_each_link(sender, api.row_of(sender, "trees")["unprotected"])

    def _fail_each_link(self, sender, unprotected):
        for port in sender.journey.links:
            if [port.device.node, port.peer.device.node] not in unprotected:
                journey = sender.trace(as_if_down=[port.cable])
                check_copies(sender, journey)
                if journey.paths.keys() != sender.journey.paths.keys():
                    raise ViolationError("A link is not protected", f"{port} of {sender}")
