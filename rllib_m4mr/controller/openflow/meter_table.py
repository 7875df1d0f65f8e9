"""Our meters in one switch.

A stream's meter limits it to its reserved rate. A shared meter holds other traffic to what the
reservations leave. A meter has no cookie, so after a restart they are told apart by their bursts.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.openflow.shared_ids import NO_ID, SharedIdPool

MAX_METERS = 2**16
# A meter lets through a burst of this long at its rate, and at least this many kilobits.
BURST_S = 0.25
MIN_BURST_KBIT = 128
# A shared meter's burst has to fit in a port's queue, beside the reserved streams' packets. It is
# below a stream's at every rate, and holds a jumbo frame.
SHARED_BURST_S = 0.02
MIN_SHARED_BURST_KBIT = 96


class MeterEntry(NamedTuple):
    """A meter: the multicast address whose packets it counts, and the rate that it allows."""

    address: str | None
    rate_kbps: int


class MeterTable:
    """Tracks our meters in one switch, and builds the messages that add and delete them.

    Args:
        datapath: The switch.

    Attributes:
        ids: The meters' ids. There are none until the switch says that it supports meters.
    """

    def __init__(self, datapath: Any) -> None:
        self.ids = SharedIdPool[MeterEntry | flows.SharedMeter](range(0))
        self._datapath = datapath
        self._rates_at_connect_kbps: dict[int, int] = {}
        self._lookalike_ids: set[int] = set()  # Those found with just the settings that we write.
        self._shared_at_connect_ids: set[int] = set()
        self._shared_rates_kbps: dict[int, int] = {}

    @property
    def is_supported(self) -> bool:
        """Whether the switch has meters that drop what exceeds a rate in kbit/s."""
        return len(self.ids.id_range) > 0

    def on_features(self, features: list[Any]) -> None:
        """Learn from the body of a meter-features reply which ids can be used."""
        ofp = self._datapath.ofproto
        for feature in features:
            can_drop = feature.band_types & (1 << ofp.OFPMBT_DROP)
            counts_kbps = feature.capabilities & ofp.OFPMF_KBPS
            if can_drop and counts_kbps:
                # Other apps count up from 1, so we count down from the switch's last id.
                self.ids.id_range = range(min(feature.max_meter, MAX_METERS), 0, -1)

    def on_configs(self, meters: list[Any]) -> None:
        """Learn from the body of a meter-config reply which meters the switch already has.

        A meter has no cookie, so each counts as another app's until `adopt` or `on_statistics`
        claims it.
        """
        self._rates_at_connect_kbps = {
            meter.meter_id: meter.bands[0].rate for meter in meters if meter.bands
        }
        self.ids.foreign_ids = {meter.meter_id for meter in meters}
        self._shared_at_connect_ids = self._ids_with_burst(meters, _shared_burst_kbit)
        stream_ids = self._ids_with_burst(meters, _burst_kbit)
        self._lookalike_ids = stream_ids | self._shared_at_connect_ids

    def on_statistics(self, meters: list[Any]) -> None:
        """Claim the meters that an earlier controller left unused, so that `sweep` deletes them.

        Those have just the settings that we write, and no flow of any app uses them.

        Args:
            meters: The body of a meter-statistics reply.
        """
        for meter in meters:
            meter_id = meter.meter_id
            if meter.flow_count == 0 and meter_id in self._lookalike_ids:
                self.ids.foreign_ids.discard(meter_id)
                self.ids.register(meter_id, MeterEntry(None, self.rate_kbps(meter_id)))

    def rate_kbps(self, meter_id: int) -> int:
        """The rate that a stream's meter allows, or 0 if there is no such meter."""
        entry = self.ids.contents.get(meter_id)
        if isinstance(entry, MeterEntry):
            return entry.rate_kbps
        return 0 if self.shared_meter(meter_id) else self._rates_at_connect_kbps.get(meter_id, 0)

    def shared_meter(self, meter_id: int) -> flows.SharedMeter | None:
        """The shared meter that has this id, if one has."""
        entry = self.ids.contents.get(meter_id)
        if entry is None and meter_id in self._shared_at_connect_ids:
            return flows.SharedMeter(inherited_id=meter_id)
        return entry if isinstance(entry, flows.SharedMeter) else None

    def set_shared(self, meter: flows.SharedMeter, rate_kbps: int) -> tuple[int, Any]:
        """Keep a shared meter at this rate, until it is released from `ids`.

        Returns:
            Its id and the message that adds or changes it, or `NO_ID` and None if no id is free.
        """
        meter_id, is_new = self.ids.get_or_allocate(meter)
        if meter_id == NO_ID:
            return NO_ID, None
        self.ids.use(meter, [meter_id])
        self._shared_rates_kbps[meter_id] = rate_kbps
        message = self._add_message(meter_id)
        if not is_new and meter_id not in self.ids.refusals:
            message.command = self._datapath.ofproto.OFPMC_MODIFY
        return meter_id, message

    def holds(self, meter: flows.SharedMeter) -> bool:
        """Return whether a shared meter has an id, and the switch has not refused it."""
        meter_id = self.ids.find(meter)
        return meter_id != NO_ID and meter_id not in self.ids.refusals

    def adopt(self, flow: flows.Flow, meter_id: int) -> None:
        """Take over the meter of a flow that an earlier controller installed.

        Args:
            flow: The flow. If it has no meter, nothing happens.
            meter_id: The meter that it uses.
        """
        if flow.treatment.meter:
            self.ids.register(meter_id, flow.treatment.meter)
            self._shared_rates_kbps[meter_id] = self._rates_at_connect_kbps[meter_id]
        elif flow.limit_kbps:
            self.ids.register(meter_id, MeterEntry(flow.match.address, flow.limit_kbps))
        else:
            return
        self.ids.foreign_ids.discard(meter_id)
        self.ids.use(flow.key, [meter_id])
        self.ids.confirm(flow.key, (meter_id,))

    def acquire(self, flow: flows.Flow) -> tuple[int, dict[int, Any]]:
        """Find or allocate the meter for a flow that is about to be added.

        Args:
            flow: The flow.

        Returns:
            The meter's id, and under that id any message to send before the flow. The id is
            `NO_ID` if the flow has no rate limit, or if the switch has no meter to spare.
        """
        meter_id = NO_ID
        is_new = False
        if flow.limit_kbps:
            entry = MeterEntry(flow.match.address, flow.limit_kbps)
            meter_id, is_new = self.ids.get_or_allocate(entry)
        elif flow.treatment.meter:
            meter_id = self.ids.find(flow.treatment.meter)
        if meter_id == NO_ID:
            self.ids.release(flow.key)
            return NO_ID, {}
        # A flow that is sent again unchanged may have vanished because its meter was deleted.
        is_resent = self.ids.use(flow.key, [meter_id])
        if is_new or is_resent or meter_id in self.ids.refusals:
            return meter_id, {meter_id: self._add_message(meter_id)}
        return meter_id, {}

    def sweep(self, unconfirmed_ids: Iterable[int]) -> list[Any]:
        """Free the meters unused since the last sweep, and return the messages that delete them."""
        ofp = self._datapath.ofproto
        parser = self._datapath.ofproto_parser
        return [
            parser.OFPMeterMod(self._datapath, ofp.OFPMC_DELETE, flags=0, meter_id=meter_id)
            for meter_id in self.ids.sweep(unconfirmed_ids)
        ]

    def _ids_with_burst(self, meters: list[Any], burst_kbit: Callable[[int], int]) -> set[int]:
        """The ids of the meters that have just the settings that we write with such a burst."""
        ofp = self._datapath.ofproto
        ids = set()
        for meter in meters:
            # Open vSwitch keeps statistics for every meter, and may say so.
            flags = meter.flags & ~ofp.OFPMF_STATS
            if flags == ofp.OFPMF_KBPS | ofp.OFPMF_BURST and len(meter.bands) == 1:
                (band,) = meter.bands
                if band.type == ofp.OFPMBT_DROP and band.burst_size == burst_kbit(band.rate):
                    ids.add(meter.meter_id)
        return ids

    def _add_message(self, meter_id: int) -> Any:
        ofp = self._datapath.ofproto
        parser = self._datapath.ofproto_parser
        entry = self.ids.contents[meter_id]
        if isinstance(entry, MeterEntry):
            band = parser.OFPMeterBandDrop(entry.rate_kbps, _burst_kbit(entry.rate_kbps))
        else:
            rate_kbps = self._shared_rates_kbps[meter_id]
            band = parser.OFPMeterBandDrop(rate_kbps, _shared_burst_kbit(rate_kbps))
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
        return parser.OFPMeterMod(self._datapath, ofp.OFPMC_ADD, flags, meter_id, [band])


def _burst_kbit(rate_kbps: int) -> int:
    return max(MIN_BURST_KBIT, round(rate_kbps * BURST_S))


def _shared_burst_kbit(rate_kbps: int) -> int:
    return max(MIN_SHARED_BURST_KBIT, round(rate_kbps * SHARED_BURST_S))
