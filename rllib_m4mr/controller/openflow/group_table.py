"""Our groups in one switch: fast failover for detours, and ALL groups if they replicate."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.openflow.shared_ids import SharedIds
from rllib_m4mr.controller.openflow.steps import (
    ANY,
    CONTROLLER,
    IN_PORT,
    FlowAction,
    Steps,
    decode_steps,
    encode_steps,
)

OUR_IDS = range(0x4D340000, 0x4D350000)
ALL, FAST_FAILOVER = 0, 3


class GroupEntry(NamedTuple):
    """Each bucket has the port that it watches."""

    kind: int
    buckets: tuple[tuple[int, Steps], ...]


class GroupTable:
    def __init__(self, datapath: Any, replicates: bool) -> None:
        self.ids = SharedIds[GroupEntry](OUR_IDS)
        self._datapath, self._replicates = datapath, replicates

    def read(self, descriptions: list[Any]) -> None:
        for each in (each for each in descriptions if each.group_id in OUR_IDS):
            buckets = (
                (b.watch_port, decode_steps(self._datapath, b.actions)) for b in each.buckets
            )
            self.ids.note(each.group_id, GroupEntry(each.type, tuple(buckets)))

    def take(self, flow: flows.Flow) -> tuple[Steps, list[Any]]:
        """The flow's steps, and the messages that add the groups in them."""
        used: dict[int, bool] = {}

        def id_for(group: GroupEntry) -> int:
            number, new = self.ids.id_for(group)
            used[number] = new or used.get(number, False)
            return number

        steps = _steps(flow, self._replicates, id_for)
        # A flow that is sent again as it was may have gone because its groups were deleted.
        again = self.ids.hold(flow.key, sorted(used))
        return steps, [
            self._add(number) for number, new in used.items() if number and (new or again)
        ]

    def adopt(self, flow: flows.Flow, steps: Steps) -> bool:
        """Whether the flow replicates in the way that we would."""
        held = self._groups_in(steps)
        self.ids.hold(flow.key, sorted(held))
        by_group = any(self.ids.contents[number].kind == ALL for number in held)
        return by_group == (self._replicates and len(flow.links + flow.hosts) > 1)

    def actions(self, steps: Steps, in_port: int | None) -> list[flows.Action] | None:
        """The reverse of `take`. None if we would never write these."""
        actions: list[flows.Action] = []
        for verb, value in self._flattened(steps):
            group = self.ids.contents.get(value)
            match verb, group:
                case "output", _ if value == CONTROLLER:
                    actions.append(flows.ToController())
                case "output", _:
                    actions.append(flows.Output(in_port or 0 if value == IN_PORT else value))
                case "push", _:
                    actions.append(flows.PushTag(value))
                case "set", _:
                    actions.append(flows.SetTag(value))
                case "pop", _:
                    actions.append(flows.PopTag())
                case "group", GroupEntry(kind, ((port, _), (detour_port, (("set", tag), _)))) if (
                    kind == FAST_FAILOVER
                ):
                    actions.append(flows.Failover(port, detour_port, tag))
                case _:
                    return None
        return actions

    def sweep(self) -> list[Any]:
        ofp, parser = self._datapath.ofproto, self._datapath.ofproto_parser
        return [
            parser.OFPGroupMod(self._datapath, ofp.OFPGC_DELETE, ALL, n) for n in self.ids.sweep()
        ]

    def _flattened(self, steps: Steps) -> Steps:
        group = (
            self.ids.contents.get(steps[0].value)
            if len(steps) == 1 and steps[0].verb == "group"
            else None
        )
        if group is None or group.kind != ALL:
            return steps
        flat: Steps = ()
        edit: Steps = ()
        for _, bucket in group.buckets:
            flat += bucket[-1:] if bucket[:-1] == edit else bucket
            edit = bucket[:-1]
        return flat

    def _groups_in(self, steps: Steps) -> set[int]:
        return {value for verb, value in (*steps, *self._flattened(steps)) if verb == "group"}

    def _add(self, number: int) -> Any:
        datapath, (kind, buckets) = self._datapath, self.ids.contents[number]
        parser = datapath.ofproto_parser
        encoded = [
            parser.OFPBucket(0, port, ANY, encode_steps(datapath, steps)) for port, steps in buckets
        ]
        return parser.OFPGroupMod(datapath, datapath.ofproto.OFPGC_ADD, kind, number, encoded)


def _steps(flow: flows.Flow, replicates: bool, id_for: Callable[[GroupEntry], int]) -> Steps:
    def output(port: int) -> FlowAction:
        return FlowAction("output", IN_PORT if port == flow.match.in_port else port)

    steps = []
    for action in flow.actions:
        match action:
            case flows.Output(port):
                steps.append(output(port))
            case flows.Failover(port, detour_port, tag):
                buckets = (
                    (port, (output(port),)),
                    (detour_port, (FlowAction("set", tag), output(detour_port))),
                )
                steps.append(FlowAction("group", id_for(GroupEntry(FAST_FAILOVER, buckets))))
            case flows.PushTag(tag):
                steps.append(FlowAction("push", tag))
            case flows.SetTag(tag):
                steps.append(FlowAction("set", tag))
            case flows.PopTag():
                steps.append(FlowAction("pop"))
            case flows.ToController():
                steps.append(FlowAction("output", CONTROLLER))
    if not replicates or len(flow.links + flow.hosts) < 2:
        return tuple(steps)
    # Each bucket starts from the packet as it came, so it repeats the last change of tag.
    copies: list[tuple[int, Steps]] = []
    edit: Steps = ()
    for step in steps:
        if step.verb in ("output", "group"):
            copies.append((ANY, (*edit, step)))
        else:
            edit = (step,)
    return (FlowAction("group", id_for(GroupEntry(ALL, tuple(copies)))),)
