"""Everything that one scenario acts on, joined together."""

import math
import random

from os_ken.ofproto import ofproto_v1_3 as ofp

from fault_simulation.model import replies
from fault_simulation.model.control import SETTLING_S, Control
from fault_simulation.model.describing import describe_table_change
from fault_simulation.model.equipment import Cable, Port, Switch
from fault_simulation.model.forwarding import Journey
from fault_simulation.model.hosts import Host
from fault_simulation.model.layout import HOST_PORTS
from fault_simulation.model.process import ControllerProcess
from fault_simulation.model.routers import Router
from fault_simulation.model.scheduler import Scheduler
from fault_simulation.model.traffic import Traffic
from fault_simulation.model.writes import WriteLog
from support import frames

POLL_INTERVAL_S = 0.5
HOST_CABLE_MBPS = 1000
ROUTER_DELAY_S = 0.005


class World:
    """The switches, hosts and controllers of a layout.

    Args:
        layout: What to build.
        folder: Where the controllers keep their state folders.
        verbose: Whether to print what happens.

    Attributes:
        cables: The cables between switches, in the layout's order.
        moves: Each member that has moved while the leader knew of it, and when.
        table_changes: How many changes the switches have made to their tables.
        wishes_version: Rises whenever it may have changed who wants what.
        api_may_have_changed: Is set by every event that is not routine, and cleared by the checks.
    """

    def __init__(self, layout, folder, verbose=False):
        self.layout = layout
        self.verbose = verbose
        self.scheduler = Scheduler()
        self.traffic = Traffic(self.scheduler)
        self.control = Control(self)
        self.writes = WriteLog(self)
        self.table_changes = 0
        self.wishes_version = 0
        self.api_may_have_changed = True
        self.disk_full_until = -math.inf
        self.router_delay_s = ROUTER_DELAY_S
        self.router_crashed_at = -math.inf
        self.switches = {}
        self.hosts = {}
        self.cables = []
        self.moves = []
        self._build()
        names = "AB" if layout.standby else "A"
        self.processes = [ControllerProcess(self, name, folder / name) for name in names]

    def start(self):
        for address, spec in self.layout.groups:
            self.send_as_declared(address, spec)
        for process in self.processes:
            process.start()
        self._poll()

    def send_as_declared(self, address, spec):
        """Have a static group's source send at its rate."""
        if spec.source:
            self.traffic.count()
            sender = self.traffic.start(self.hosts[spec.source], address)
            sender.rate_mbps = spec.rate_mbps or sender.rate_mbps

    def on_vlan_of(self, sender, spec):
        """Return a static group if it is on a sender's VLAN, and else None."""
        return spec if spec and (self.layout.group_vlan_id(spec) or 0) == sender.host.vlan else None

    def wants(self, host, sender, spec):
        """Return whether a host should get a sender's packets, if `spec` is the static group."""
        spec = self.on_vlan_of(sender, spec)
        if host is sender.host or (spec and spec.source not in (None, sender.host.name)):
            return False
        is_listed = spec is not None and host.name in spec.receivers
        has_joined = isinstance(host, Router) or host.has_joined(sender.address, sender.host.ip)
        return is_listed or (has_joined and host.vlan == sender.host.vlan)

    def update_cable(self, cable, settling_s=SETTLING_S):
        """Follow a change in the faults of a cable, or of a switch at its end."""
        switch_ports = [port for port in cable.ends if isinstance(port.device, Switch)]
        is_up = not cable.cuts and not any(port.device.outages for port in switch_ports)
        self.control.disturb(cable, settling_s)
        self.traffic.stale.add(None)
        if is_up == cable.is_up:
            return
        cable.is_up = is_up
        for port in switch_ports:
            for connection in port.device.connections:
                description = replies.port_description(port)
                reason = ofp.OFPPR_MODIFY
                connection.tell(
                    replies.message(ofp.OFPT_PORT_STATUS, reason=reason, desc=description)
                )

    def send_from(self, host, frame):
        self.scheduler.events["packets from hosts"] += 1
        self.hand_over(Journey(frame).leave(host.port, host.tags))

    def hand_over(self, journey):
        """Give a single packet to the hosts and the controllers that its journey ends at."""
        frame = journey.frame
        for host, tags, _ in journey.arrivals:
            host.receive(frame, tags)
        is_probe = frame[12:14] != frames.IPV4_ETH_TYPE
        for port, tags in journey.punts:
            data = frames.tagged(frame, tags[-1] if tags else None)
            for connection in port.device.connections:
                if connection.role != ofp.OFPCR_ROLE_SLAVE:
                    match = {"in_port": port.number}
                    packet_in = replies.message(ofp.OFPT_PACKET_IN, match=match, data=data)
                    connection.tell(packet_in, is_probe)

    def log(self, text):
        if self.verbose:
            print(f"{self.scheduler.now:9.4f} {text}")

    def log_table_change(self, connection, message_type, data):
        if self.verbose:
            change = describe_table_change(connection.switch, message_type, data)
            self.log(f"  {connection.process} to {connection.switch}: {change}")

    def _build(self):
        layout = self.layout
        rng = random.Random(layout.seed)
        for node in layout.nodes:
            switch = Switch(node, rng.uniform(0.0005, 0.005), layout.meters, self.traffic.stale.add)
            self.switches[node] = switch
            for number in HOST_PORTS:
                kind = Router if f"{node}:{number}" in layout.routers else Host
                host = kind(self, node, number)
                self.hosts[host.name] = host
                Cable(Port(host, 0), Port(switch, number), HOST_CABLE_MBPS)
        for u, v, capacity_mbps in layout.cables:
            ends = [
                Port(self.switches[node], len(self.switches[node].ports) + 1) for node in (u, v)
            ]
            self.cables.append(Cable(*ends, capacity_mbps))

    def _poll(self):
        self.control.reassess()
        self.writes.follow_leader()
        # A stream's packets are simulated one by one only where they go to the controller.
        for sender in self.traffic.senders.values():
            if sender.journey.punts:
                self.send_from(sender.host, sender.frame)
        self.scheduler.after(POLL_INTERVAL_S, self._poll)
