"""Follows a packet through the switches' tables, all at one moment."""

from os_ken.ofproto import ofproto_v1_3 as ofp

from fault_simulation.model import wire
from fault_simulation.model.equipment import Switch

MAX_HOPS = 40


class Journey:
    """Where the copies of one frame go. A *path* is the ports that a copy has left by, in order.

    Args:
        frame: The frame, with no tag.
        as_if_working: Cables to cross even if they have failed.
        as_if_down: Cables whose ports count as down.

    Attributes:
        arrivals: The host, the tags and the path of each copy that reaches a host.
        punts: The port of arrival and the tags of each copy that goes to the controller.
        sent: The port that each copy left by, and whether it was on a detour.
        entries: The flow entries that the copies matched.
        dead_ends: The switches that had no flow for a copy from another switch, but to punt it.
        limit_mbps: The rate of the first meter on the way that is the stream's own, if any.
        shared_meters: For each switch's port that a copy left by, the id of the shared meter that
            it passed in that switch, if it passed one.
        loops: Whether a copy was still going after `MAX_HOPS`.
    """

    def __init__(self, frame, as_if_working=(), as_if_down=()):
        self.frame = frame
        self.arrivals = []
        self.punts = []
        self.sent = []
        self.entries = []
        self.dead_ends = []
        self.limit_mbps = None
        self.shared_meters = {}
        self.loops = False
        self._as_if_working = as_if_working
        self._as_if_down = as_if_down

    @property
    def paths(self):
        """The path to each host that gets a copy."""
        return {host: path for host, _, path in self.arrivals}

    @property
    def links(self):
        """The ports by which a copy went from one switch to another."""
        return [
            port
            for port, _ in self.sent
            if isinstance(port.device, Switch) and isinstance(port.peer.device, Switch)
        ]

    def leave(self, port, tags=(), path=(), detour_tags=None):
        """Send a copy out of a port. It is on a detour while its tags are `detour_tags`."""
        cable = port.cable
        works = cable.is_up and not cable.silences and cable not in self._as_if_down
        if self.loops or not (works or cable in self._as_if_working):
            return self
        self.sent.append((port, tags == detour_tags))
        path += (port,)
        self.loops = len(path) > MAX_HOPS
        far_end = port.peer
        device = far_end.device
        if not isinstance(device, Switch):
            self.arrivals.append((device, tags, path))
            return self
        assert len(tags) < 2, "By default, Open vSwitch can't match a packet with two tags."
        entry = device.tables.lookup(far_end.number, tags, self.frame)
        if entry is None:
            self.dead_ends.append(device)
            return self
        self.entries.append(entry)
        meter = device.tables.meters.get(entry.mod.meter_id)
        if meter and not meter.is_shared and self.limit_mbps is None:
            self.limit_mbps = meter.rate_kbps / 1000
        sent_before = len(self.sent)
        self.apply(entry.mod.actions, device, far_end, tags, path, detour_tags)
        if meter and meter.is_shared:
            for out_port, _ in self.sent[sent_before:]:
                if out_port.device is device:
                    self.shared_meters[out_port] = entry.mod.meter_id
        return self

    def apply(self, actions, switch, in_port, tags=(), path=(), detour_tags=None, diverted=False):
        """Carry out a list of actions. `diverted` marks those of a failover's spare bucket."""
        for kind, value in actions:
            if kind == wire.OUTPUT:
                if value == ofp.OFPP_CONTROLLER:
                    self.punts.append((in_port, tags))
                    if isinstance(in_port.peer.device, Switch):
                        self.dead_ends.append(switch)
                elif value == ofp.OFPP_IN_PORT:
                    self.leave(in_port, tags, path, tags if diverted else detour_tags)
                elif switch.ports[value] is not in_port:
                    self.leave(switch.ports[value], tags, path, tags if diverted else detour_tags)
            elif kind == wire.GROUP:
                for bucket, is_spare in self._buckets(switch, value):
                    self.apply(bucket.actions, switch, in_port, tags, path, detour_tags, is_spare)
            elif kind == wire.PUSH_VLAN:
                tags += tags[-1:] or (0,)
            elif kind not in (wire.SET_QUEUE, wire.SET_DSCP):
                assert tags, "A switch is told to change the tag of an untagged packet."
                tags = (*tags[:-1], value) if kind == wire.SET_FIELD else tags[:-1]
        return self

    def _buckets(self, switch, group_id):
        group = switch.tables.groups.get(group_id)
        if group is None:
            return []
        if group.group_type == ofp.OFPGT_ALL:
            return [(bucket, False) for bucket in group.buckets]
        for position, bucket in enumerate(group.buckets):
            cable = switch.ports[bucket.watch_port].cable
            if cable in self._as_if_working or (cable.is_up and cable not in self._as_if_down):
                return [(bucket, position > 0)]
        return []
