"""Our meters in one switch. Each limits one reserved stream to its rate."""

from typing import Any, NamedTuple

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.openflow.shared_ids import NO_ID, SharedIdPool

MAX_METERS = 2**16
# A meter lets through a burst of this long at its rate, and at least this many kilobits.
BURST_S = 0.25
MIN_BURST_KBIT = 128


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
        self.ids = SharedIdPool[MeterEntry](range(0))
        self._datapath = datapath
        self._rates_at_connect_kbps: dict[int, int] = {}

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

        A meter has no cookie, so each counts as another app's until `adopt` claims it.
        """
        self._rates_at_connect_kbps = {
            meter.meter_id: meter.bands[0].rate for meter in meters if meter.bands
        }
        self.ids.foreign_ids = {meter.meter_id for meter in meters}

    def rate_kbps(self, meter_id: int) -> int:
        """The rate that a meter allows, or 0 if there is no such meter."""
        entry = self.ids.contents.get(meter_id)
        if entry:
            return entry.rate_kbps
        return self._rates_at_connect_kbps.get(meter_id, 0)

    def adopt(self, flow: flows.Flow, meter_id: int) -> None:
        """Take over the meter of a flow that an earlier controller installed.

        Args:
            flow: The flow. If it has no rate limit, nothing happens.
            meter_id: The meter that it uses.
        """
        if flow.limit_kbps:
            self.ids.foreign_ids.discard(meter_id)
            self.ids.register(meter_id, MeterEntry(flow.match.address, flow.limit_kbps))
            self.ids.use(flow.key, [meter_id])

    def acquire(self, flow: flows.Flow) -> tuple[int, list[Any]]:
        """Find or allocate the meter for a flow that is about to be added.

        Args:
            flow: The flow.

        Returns:
            The meter's id, and the messages to send before the flow. The id is `NO_ID` if the flow
            has no rate limit, or if the switch has no meter to spare.
        """
        meter_id = NO_ID
        is_new = False
        if flow.limit_kbps:
            entry = MeterEntry(flow.match.address, flow.limit_kbps)
            meter_id, is_new = self.ids.get_or_allocate(entry)
        if meter_id == NO_ID:
            self.ids.release(flow.key)
            return NO_ID, []
        # A flow that is sent again unchanged may have vanished because its meter was deleted.
        is_resent = self.ids.use(flow.key, [meter_id])
        if is_new or is_resent:
            return meter_id, [self._add_message(meter_id, flow.limit_kbps)]
        return meter_id, []

    def sweep(self) -> list[Any]:
        """Free the meters unused since the last sweep, and return the messages that delete them."""
        ofp = self._datapath.ofproto
        parser = self._datapath.ofproto_parser
        return [
            parser.OFPMeterMod(self._datapath, ofp.OFPMC_DELETE, flags=0, meter_id=meter_id)
            for meter_id in self.ids.sweep()
        ]

    def _add_message(self, meter_id: int, rate_kbps: int) -> Any:
        ofp = self._datapath.ofproto
        parser = self._datapath.ofproto_parser
        burst_kbit = max(MIN_BURST_KBIT, round(rate_kbps * BURST_S))
        band = parser.OFPMeterBandDrop(rate_kbps, burst_kbit)
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
        return parser.OFPMeterMod(self._datapath, ofp.OFPMC_ADD, flags, meter_id, [band])
