"""Switches with flow tables, wired to the controller's core. Tests ask where a packet comes out."""

from collections import Counter, deque
from ipaddress import IPv4Address

from rllib_m4mr.controller import flows, messages
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core import TICK_S, Controller
from rllib_m4mr.controller.datapaths import datapath_ids
from rllib_m4mr.routing import make_router

HOST_PORTS = (1, 2)
MOST_HOPS = 1000


class FakeNetwork:
    """A switch for each node, with hosts on `HOST_PORTS`. Places are (node, port) pairs."""

    def __init__(self, snapshot, groups):
        nodes = snapshot.topology.nodes
        self.dpids = datapath_ids(nodes, {})
        self.nodes = {dpid: node for node, dpid in self.dpids.items()}
        self.core = Controller(snapshot, self.dpids, [StaticGroup(**group) for group in groups])
        self.route = make_router("kmb-bw").route
        self.now = 0.0
        self.tables = {node: {} for node in nodes}
        self.ports = {node: dict.fromkeys(HOST_PORTS, True) for node in nodes}
        self.cables, self.port_to = {}, {}
        for u, v in snapshot.topology.links:
            for near, far in ((u, v), (v, u)):
                self.port_to[near, far] = len(self.ports[near]) + 1
                self.ports[near][self.port_to[near, far]] = True
            ends = (u, self.port_to[u, v]), (v, self.port_to[v, u])
            self.cables |= {ends[0]: ends[1], ends[1]: ends[0]}
        self.connected, self.silent = set(), set()
        self.frames_at_hosts = {}
        self.flow_changes = 0
        self.after_flow_change = lambda: None

    def start(self):
        for node in self.tables:
            self.connect(node)
        self.wait(2)
        return self

    def connect(self, node):
        self.connected.add(node)
        self.tell(messages.SwitchConnected(self.dpids[node], dict(self.ports[node])))

    def disconnect(self, node):
        self.connected.remove(node)
        self.tell(messages.SwitchLost(self.dpids[node]))

    def set_link(self, u, v, up):
        ends = (u, self.port_to[u, v]), (v, self.port_to[v, u])
        for node, port in ends:
            self.ports[node][port] = up
        for node, port in ends:
            self.tell(messages.PortChanged(self.dpids[node], port, up))

    def wait(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            self.tell(messages.Tick())

    def tell(self, event):
        events = deque([event])
        while events:
            for command in self.core.handle(events.popleft(), self.now):
                events.extend(self._obey(command))

    def send(self, place, address):
        """How many copies each host gets, and the links that the packet crosses."""
        copies, crossed = Counter(), []
        arrivals = deque([(place, flows.UNTAGGED)])
        while arrivals:
            assert len(crossed) < MOST_HOPS, "The packet loops."
            (node, in_port), tag = arrivals.popleft()
            for action in self._actions(node, flows.IPV4_ETH_TYPE, in_port, tag, address):
                match action:
                    case flows.PushTag(new_tag):
                        assert tag == flows.UNTAGGED
                        tag = new_tag
                    case flows.PopTag():
                        assert tag != flows.UNTAGGED
                        tag = flows.UNTAGGED
                    case flows.Output(port) if port in HOST_PORTS and port != in_port:
                        assert tag == flows.UNTAGGED, "A host gets a tagged packet."
                        copies[node, port] += 1
                    case flows.Output(port) if port != in_port:
                        if far := self._beyond(node, port):
                            crossed.append((node, far[0]))
                            arrivals.append((far, tag))
        return dict(copies), sorted(crossed)

    def _beyond(self, node, port):
        works = self.ports[node][port] and (node, port) not in self.silent
        return self.cables.get((node, port)) if works else None

    def _actions(self, node, eth_type, in_port, tag, address=None):
        address = address and IPv4Address(address)
        fitting = [
            flow
            for flow in self.tables[node].values()
            if flow.match.eth_type == eth_type
            and flow.match.in_port in (None, in_port)
            and flow.match.tag in (None, tag)
            and flow.match.address in (None, address)
        ]
        assert len({flow.priority for flow in fitting}) == len(fitting), "Flows overlap."
        return max(fitting, key=lambda flow: flow.priority).actions if fitting else ()

    def _obey(self, command):
        if isinstance(command, messages.FindTree):
            return [messages.TreeFound(command, self.route(command.snapshot, command.group))]
        node = self.nodes[command.dpid]
        assert node in self.connected
        match command:
            case messages.SendFrame(_, port, frame):
                return self._carry(node, port, frame)
            case messages.ClearFlows():
                self.tables[node].clear()
            case messages.AddFlow(_, flow):
                self.tables[node][flow.priority, flow.match] = flow
            case messages.DeleteFlow(_, flow):
                del self.tables[node][flow.priority, flow.match]
        self.flow_changes += 1
        self.after_flow_change()
        return []

    def _carry(self, node, port, frame):
        if port in HOST_PORTS:
            self.frames_at_hosts[node, port] = frame
        far = self._beyond(node, port)
        if far is None or far[0] not in self.connected:
            return []
        actions = self._actions(far[0], int.from_bytes(frame[12:14]), far[1], flows.UNTAGGED)
        heard = flows.ToController() in actions
        return [messages.PacketIn(self.dpids[far[0]], far[1], frame)] if heard else []
