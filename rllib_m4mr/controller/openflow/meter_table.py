"""Our meters in one switch. Each holds one reserved stream to its rate."""

from typing import Any

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.openflow.shared_ids import SharedIds

# Ids end at the switch's number of meters. Other apps count up from 1, so we count down.
MAX_METERS = 2**16
BURST_S, MIN_BURST_KBIT = 0.25, 128


class MeterTable:
    def __init__(self, datapath: Any) -> None:
        self.ids = SharedIds[tuple[str | None, int]](range(0))
        self._datapath = datapath
        self._found_kbps: dict[int, int] = {}

    def read_features(self, features: list[Any]) -> None:
        ofp = self._datapath.ofproto
        for each in features:
            if each.band_types >> ofp.OFPMBT_DROP & 1 and each.capabilities & ofp.OFPMF_KBPS:
                self.ids.span = range(min(each.max_meter, MAX_METERS), 0, -1)

    def read(self, meters: list[Any]) -> None:
        """A meter has no cookie, so it is another app's unless one of our flows uses it."""
        self._found_kbps = {each.meter_id: each.bands[0].rate for each in meters if each.bands}
        self.ids.foreign = {each.meter_id for each in meters}

    def rate_kbps(self, number: int) -> int:
        known = self.ids.contents.get(number)
        return known[1] if known else self._found_kbps.get(number, 0)

    def adopt(self, flow: flows.Flow, number: int) -> None:
        if flow.limit_kbps:
            self.ids.foreign.discard(number)
            self.ids.note(number, (flow.match.address, flow.limit_kbps))
            self.ids.hold(flow.key, [number])

    def take(self, flow: flows.Flow) -> tuple[int, list[Any]]:
        """The flow's meter or 0, and the message that adds it."""
        rate = flow.limit_kbps
        number, new = self.ids.id_for((flow.match.address, rate)) if rate else (0, False)
        again = self.ids.hold(flow.key, [number] if number else [])
        if not (number and (new or again)):
            return number, []
        ofp, parser = self._datapath.ofproto, self._datapath.ofproto_parser
        band = parser.OFPMeterBandDrop(rate, max(MIN_BURST_KBIT, round(rate * BURST_S)))
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
        return number, [parser.OFPMeterMod(self._datapath, ofp.OFPMC_ADD, flags, number, [band])]

    def sweep(self) -> list[Any]:
        ofp, parser = self._datapath.ofproto, self._datapath.ofproto_parser
        return [
            parser.OFPMeterMod(self._datapath, ofp.OFPMC_DELETE, 0, n) for n in self.ids.sweep()
        ]
