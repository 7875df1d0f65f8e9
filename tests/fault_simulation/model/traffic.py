"""The streams that hosts send: where their packets go now, and what they add to the counters."""

from collections import defaultdict

from fault_simulation.model.forwarding import Journey
from support import frames

BYTES_PER_MBIT = 125_000
PLAIN_RATE_MBPS = 2.0


class Sender:
    """A host that sends to an address without pause.

    Attributes:
        journey: Where a packet that it sent now would go.
    """

    def __init__(self, host, address):
        self.host = host
        self.address = address
        self.rate_mbps = PLAIN_RATE_MBPS
        self.frame = frames.ipv4(host.mac, host.ip, address)
        self.journey = Journey(self.frame)

    def __repr__(self):
        return f"{self.address} from {self.host}"

    def trace(self, **pretences):
        return Journey(self.frame, **pretences).leave(self.host.port, self.host.tags)


class Traffic:
    """All the senders. A journey is traced again only after something that can have changed it.

    Attributes:
        stale: The addresses whose journeys may be out of date. None among them stands for all.
    """

    def __init__(self, scheduler):
        self.senders = {}
        self.stale = set()
        self.congested_ports = []
        self._scheduler = scheduler
        self._counted_at = 0.0
        self._passed_shares = {}  # What gets beyond each overloaded port, as of the last count.

    def start(self, host, address):
        if (host, address) not in self.senders:
            self.senders[host, address] = Sender(host, address)
            self.stale.add(address)
        return self.senders[host, address]

    def retrace(self):
        """Bring the journeys up to date, and return the senders whose journeys were traced."""
        self.count()
        stale = self.stale
        senders = [
            sender for sender in self.senders.values() if None in stale or sender.address in stale
        ]
        stale.clear()
        for sender in senders:
            sender.journey = sender.trace()
        return senders

    def count(self):
        """Add what has been sent since the last call to the ports' and the flows' counters."""
        bytes_per_mbps = (self._scheduler.now - self._counted_at) * BYTES_PER_MBIT
        self._counted_at = self._scheduler.now
        loads_mbps = defaultdict(float)
        for sender in self.senders.values():
            journey = sender.journey
            rate_mbps = min(sender.rate_mbps, journey.limit_mbps or 1e9)
            for entry in journey.entries:
                entry.byte_count += rate_mbps * bytes_per_mbps
            arriving_mbps = {}
            for port, _ in journey.sent:
                sent_mbps = arriving_mbps.get(port.device, rate_mbps)
                loads_mbps[port] += sent_mbps
                arriving_mbps[port.peer.device] = sent_mbps * self._passed_shares.get(port, 1.0)
                port.sent_bytes += sent_mbps * bytes_per_mbps
                port.peer.received_bytes += sent_mbps * bytes_per_mbps
        for port in self.congested_ports:
            if port.cable.works:
                port.sent_bytes += port.background_mbps * bytes_per_mbps
                port.peer.received_bytes += port.background_mbps * bytes_per_mbps
                loads_mbps[port] += port.background_mbps
        self._passed_shares = {
            port: port.cable.capacity_mbps / mbps
            for port, mbps in loads_mbps.items()
            if mbps > port.cable.capacity_mbps
        }
