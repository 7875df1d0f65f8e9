"""Our entries in one switch's group table, and the translation of a flow's actions to use them.

A fast-failover group sends a packet to its first bucket whose port is up, which is how a switch
takes a detour by itself. An ALL group sends a copy to every bucket, for switches that can't apply
several outputs in one flow.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.openflow.actions import (
    ANY,
    CONTROLLER,
    IN_PORT,
    FlowAction,
    FlowActions,
    decode_actions,
    encode_actions,
)
from rllib_m4mr.controller.openflow.shared_ids import NO_ID, SharedIdPool

# Like our cookies, our group ids begin with "M4".
GROUP_IDS = range(0x4D340000, 0x4D350000)
# OpenFlow's numbers for the two types of group.
ALL = 0
FAST_FAILOVER = 3


class GroupBucket(NamedTuple):
    """One list of actions in a group. Under fast failover, it applies while `watch_port` is up."""

    watch_port: int
    actions: FlowActions


class GroupEntry(NamedTuple):
    """A group: its type, which is `ALL` or `FAST_FAILOVER`, and its buckets in order."""

    group_type: int
    buckets: tuple[GroupBucket, ...]


class GroupTable:
    """Tracks our groups in one switch, and builds the messages that add and delete them.

    Args:
        datapath: The switch.
        replicate_by_groups: Whether a flow with several outputs copies packets in an ALL group.

    Attributes:
        ids: The groups' ids.
    """

    def __init__(self, datapath: Any, replicate_by_groups: bool) -> None:
        self.ids = SharedIdPool[GroupEntry](GROUP_IDS)
        self._datapath = datapath
        self._replicate_by_groups = replicate_by_groups

    def on_descriptions(self, descriptions: list[Any]) -> None:
        """Learn from the body of a group-description reply which of our groups the switch has."""
        for group in descriptions:
            if group.group_id in GROUP_IDS:
                buckets = tuple(
                    GroupBucket(bucket.watch_port, decode_actions(self._datapath, bucket.actions))
                    for bucket in group.buckets
                )
                self.ids.register(group.group_id, GroupEntry(group.type, buckets))

    def acquire(self, flow: flows.Flow) -> tuple[FlowActions, dict[int, Any]]:
        """Translate the actions of a flow that is about to be added, allocating groups as needed.

        Args:
            flow: The flow.

        Returns:
            Its OpenFlow actions, and the messages to send in order before it, by the id of the
            group that each adds.
        """
        used_ids: list[int] = []
        new_ids: set[int] = set()

        def allocate(group: GroupEntry) -> int:
            group_id, is_new = self.ids.get_or_allocate(group)
            if group_id not in used_ids:
                used_ids.append(group_id)
            if is_new:
                new_ids.add(group_id)
            return group_id

        actions = _translate_actions(flow, allocate)
        if self._needs_all_group(flow):
            actions = (FlowAction("group", allocate(_build_all_group(actions))),)

        # A flow that is sent again unchanged may have vanished because its groups were deleted.
        is_resent = self.ids.use(flow.key, sorted(used_ids))
        additions = {
            group_id: self._add_message(group_id)
            for group_id in used_ids
            if group_id != NO_ID
            if is_resent or group_id in new_ids or group_id in self.ids.refusals
        }
        return actions, additions

    def adopt(self, flow: flows.Flow, actions: FlowActions) -> bool:
        """Take over the groups of a flow that an earlier controller installed.

        Args:
            flow: The flow.
            actions: Its OpenFlow actions, as the switch has them.

        Returns:
            Whether it copies packets as we would. If not, the caller should add it again.
        """
        reachable = (*actions, *self._expand_all_group(actions))
        group_ids = {action.value for action in reachable if action.verb == "group"}
        self.ids.use(flow.key, sorted(group_ids))
        self.ids.confirm(flow.key, tuple(group_ids))
        has_all_group = any(self.ids.contents[group_id].group_type == ALL for group_id in group_ids)
        return has_all_group == self._needs_all_group(flow)

    def to_core_actions(
        self, actions: FlowActions, in_port: int | None
    ) -> list[flows.Action] | None:
        """Translate OpenFlow actions back to the core's: the reverse of `acquire`.

        Args:
            actions: A flow's actions, as the switch has them.
            in_port: The port that the flow matches, if any.

        Returns:
            The core's actions, or None if we would never write these.
        """
        core_actions: list[flows.Action] = []
        for verb, value in self._expand_all_group(actions):
            match verb:
                case "output" if value == CONTROLLER:
                    core_actions.append(flows.ToController())
                case "output" if value == IN_PORT:
                    core_actions.append(flows.Output(in_port or 0))
                case "output":
                    core_actions.append(flows.Output(value))
                case "push":
                    core_actions.append(flows.PushTag(value))
                case "set":
                    core_actions.append(flows.SetTag(value))
                case "pop":
                    core_actions.append(flows.PopTag())
                case "group":
                    failover = _as_failover(self.ids.contents.get(value))
                    if failover is None:
                        return None
                    core_actions.append(failover)
                case _:
                    return None
        return core_actions

    def sweep(self, unconfirmed_ids: Iterable[int]) -> list[Any]:
        """Free the groups unused since the last sweep, and return the messages that delete them."""
        ofp = self._datapath.ofproto
        parser = self._datapath.ofproto_parser
        return [
            parser.OFPGroupMod(self._datapath, ofp.OFPGC_DELETE, ALL, group_id)
            for group_id in self.ids.sweep(unconfirmed_ids)
        ]

    def _needs_all_group(self, flow: flows.Flow) -> bool:
        return self._replicate_by_groups and len(flow.link_ports + flow.host_ports) > 1

    def _expand_all_group(self, actions: FlowActions) -> FlowActions:
        """Undo `_build_all_group`, if the actions only apply an ALL group."""
        if len(actions) != 1 or actions[0].verb != "group":
            return actions
        group = self.ids.contents.get(actions[0].value)
        if group is None or group.group_type != ALL:
            return actions
        expanded: FlowActions = ()
        previous_tag_change: FlowActions = ()
        for bucket in group.buckets:
            tag_change = bucket.actions[:-1]
            output = bucket.actions[-1:]
            if tag_change != previous_tag_change:
                expanded += tag_change
            expanded += output
            previous_tag_change = tag_change
        return expanded

    def _add_message(self, group_id: int) -> Any:
        datapath = self._datapath
        parser = datapath.ofproto_parser
        group = self.ids.contents[group_id]
        buckets = [
            parser.OFPBucket(
                weight=0,
                watch_port=bucket.watch_port,
                watch_group=ANY,
                actions=encode_actions(datapath, bucket.actions),
            )
            for bucket in group.buckets
        ]
        command = datapath.ofproto.OFPGC_ADD
        return parser.OFPGroupMod(datapath, command, group.group_type, group_id, buckets)


def _translate_actions(flow: flows.Flow, allocate: Callable[[GroupEntry], int]) -> FlowActions:
    """The flow's actions in OpenFlow's terms. `allocate` gives the id of each failover's group."""

    def output(port: int) -> FlowAction:
        # OpenFlow sends a packet back out of its own port only under the name IN_PORT.
        return FlowAction("output", IN_PORT if port == flow.match.in_port else port)

    actions = []
    for action in flow.actions:
        match action:
            case flows.Output(port):
                actions.append(output(port))
            case flows.Failover(port, detour_port, tag):
                primary = GroupBucket(port, (output(port),))
                detour = GroupBucket(detour_port, (FlowAction("set", tag), output(detour_port)))
                group_id = allocate(GroupEntry(FAST_FAILOVER, (primary, detour)))
                actions.append(FlowAction("group", group_id))
            case flows.PushTag(tag):
                actions.append(FlowAction("push", tag))
            case flows.SetTag(tag):
                actions.append(FlowAction("set", tag))
            case flows.PopTag():
                actions.append(FlowAction("pop"))
            case flows.ToController():
                actions.append(FlowAction("output", CONTROLLER))
    return tuple(actions)


def _build_all_group(actions: FlowActions) -> GroupEntry:
    """An ALL group that does what the actions do, with a bucket for each copy of the packet."""
    buckets = []
    # Each bucket starts from the packet as it came, so it repeats the last change of tag.
    tag_change: FlowActions = ()
    for action in actions:
        if action.verb in ("output", "group"):
            buckets.append(GroupBucket(ANY, (*tag_change, action)))
        else:
            tag_change = (action,)
    return GroupEntry(ALL, tuple(buckets))


def _as_failover(group: GroupEntry | None) -> flows.Failover | None:
    """The failover that a group carries out, or None if it is not laid out as one of ours."""
    if group is None or group.group_type != FAST_FAILOVER or len(group.buckets) != 2:
        return None
    primary, detour = group.buckets
    match detour.actions:
        case (FlowAction("set", tag), _):
            return flows.Failover(primary.watch_port, detour.watch_port, tag)
    return None
