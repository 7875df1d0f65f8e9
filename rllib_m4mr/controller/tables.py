"""What each switch holds, and the commands that turn that into what it should hold."""

from collections.abc import Iterable

from rllib_m4mr.controller.flows import Flow, Kind, Match
from rllib_m4mr.controller.messages import AddFlow, ClearFlows, DeleteFlow, SwitchCommand


class Tables:
    def __init__(self) -> None:
        self._installed: dict[int, dict[Match, Flow]] = {}

    def add_switch(self, dpid: int) -> list[SwitchCommand]:
        self._installed[dpid] = {}
        return [ClearFlows(dpid)]

    def remove_switch(self, dpid: int) -> None:
        self._installed.pop(dpid, None)

    def update(self, wanted: Iterable[tuple[int, Flow]]) -> list[SwitchCommand]:
        """New branches first, then the ingress flows that feed them, and removals last."""
        tables: dict[int, dict[Match, Flow]] = {dpid: {} for dpid in self._installed}
        for dpid, flow in wanted:
            tables[dpid][flow.match] = flow
        additions = [
            AddFlow(dpid, flow)
            for dpid, table in tables.items()
            for match, flow in table.items()
            if self._installed[dpid].get(match) != flow
        ]
        removals = [
            DeleteFlow(dpid, flow)
            for dpid, table in self._installed.items()
            for match, flow in table.items()
            if match not in tables[dpid]
        ]
        self._installed = tables
        additions.sort(key=lambda addition: addition.flow.kind is Kind.INGRESS)
        return [*additions, *removals]
