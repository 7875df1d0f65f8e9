"""At rest, other traffic can't take what is reserved, and is held back nowhere else."""

from collections import defaultdict

from fault_simulation.invariants.base import Invariant, ViolationError
from fault_simulation.invariants.bookings import booked_mbps
from fault_simulation.model import wire

# What other traffic keeps of a cable that is fully booked, with room for rounding.
FLOOR_SHARE = 0.0011


class OthersAreHeld(Invariant):
    def at_rest(self, api):
        world = self.world
        rows = {sender: api.row_of(sender) or {} for sender in world.traffic.senders.values()}
        held_mbps = {sender: row.get("reserved_mbps") for sender, row in rows.items()}
        booked = booked_mbps(world, held_mbps)
        reserved = {sender for rates in booked.values() for sender in rates}
        for sender in reserved:
            if sender.journey.shared_meters:
                raise ViolationError("A reserved stream is held back", f"{sender}")
        meters_by_port = other_traffic(world, reserved)
        for port, rates in booked.items():
            is_excused = any(rows[sender].get("unenforced") for sender in rates)
            if port.cable in world.cables and not is_excused:
                check_held(port, sum(rates.values()), meters_by_port[port])
        self._check_only_where_reserved(api)
        has_no_excuse = world.layout.police and world.layout.meters and world.layout.unicast
        if has_no_excuse and not any(switch.filled_until for switch in world.switches.values()):
            for row in rows.values():
                if any("meters" in text for text in row.get("unenforced", ())):
                    raise ViolationError("A reservation is needlessly unenforced", f"{row}")

    def _check_only_where_reserved(self, api):
        guarded = {
            node
            for row in api["links"]
            for node, mbps in zip((row["u"], row["v"]), row["reserved_mbps"], strict=True)
            if mbps and self.world.layout.police
        }
        for node, switch in self.world.switches.items():
            # One that no flow passes holds nothing back. `ComesToRest` sees to it that it goes.
            _, unused_ids = switch.tables.unused_entries()
            used = [meter for key, meter in switch.tables.meters.items() if key not in unused_ids]
            if node not in guarded and any(meter.is_shared for meter in used):
                raise ViolationError("Traffic is held back for nothing", f"in switch {node}")


def other_traffic(world, reserved_senders):
    """Return, by port, the ids of the shared meters that other traffic passes. None is no meter."""
    meters = defaultdict(set)
    for sender in set(world.traffic.senders.values()) - set(reserved_senders):
        for port, is_detour in sender.journey.sent[1:]:
            if not is_detour:
                meters[port].add(sender.journey.shared_meters.get(port))
    for switch in world.switches.values():
        for entry in switch.tables.flows.values():
            if any(field == wire.ETH_DST for field, _, _ in entry.mod.match):
                for kind, number in entry.mod.actions:
                    if kind == wire.OUTPUT and number in switch.ports:
                        meters[switch.ports[number]].add(entry.mod.meter_id)
    return meters


def check_held(port, reserved_mbps, meter_ids):
    """Check that all other traffic on a port is metered, to no more than is left."""
    if None in meter_ids:
        raise ViolationError("Other traffic is not held back", f"{port}")
    others_mbps = sum(port.device.tables.meters[number].rate_kbps for number in meter_ids) / 1000
    capacity_mbps = port.cable.capacity_mbps
    if others_mbps > max(capacity_mbps - reserved_mbps, FLOOR_SHARE * capacity_mbps):
        detail = f"{port} has {reserved_mbps} reserved, and lets {others_mbps} more through"
        raise ViolationError("Other traffic gets too much", detail)
