"""The shared meters of one switch: which there should be, at what rates, and which are in."""

import math
from collections.abc import Mapping

from rllib_m4mr.controller.core.enforcement.fair_shares import fair_shares
from rllib_m4mr.controller.core.flows import SharedMeter
from rllib_m4mr.controller.core.messages import Outbox, SetMeter

# For room to grow, a meter wants this many times its traffic, and this share of its port besides.
GROWTH_FACTOR = 1.5
SPARE_SHARE = 0.05
# Changes of demand are followed once they would move a rate by this share of its port.
MIN_CHANGE_SHARE = 0.05
RETRY_S = 4.0


class SwitchMeters:
    """Sets one switch's shared meters, and tracks its answers.

    Args:
        node: The switch.
        outbox: Where to put the commands.

    Attributes:
        left_mbps: What reservations leave on each port that has one.
        rates_mbps: The rate that each meter was last given.
        accepted: The meters that the switch has confirmed. Only these may be named in a flow, so
            that a full meter table never costs a flow.
        refused: When to try again each meter that the switch has refused.
    """

    def __init__(self, node: str, outbox: Outbox) -> None:
        self.left_mbps: dict[int, float] = {}
        self.rates_mbps: dict[SharedMeter, float] = {}
        self.accepted: set[SharedMeter] = set()
        self.refused: dict[SharedMeter, float] = {}
        self._node = node
        self._outbox = outbox
        self._divided_mbps: dict[int, float] = {}  # `left_mbps`, when the rates were set.

    def set_demands(self, demands_mbps: Mapping[SharedMeter, float]) -> None:
        """Have just these meters, with rates that suit the traffic through each."""
        wanted_mbps = {
            meter: GROWTH_FACTOR * mbps + SPARE_SHARE * self._narrowest_mbps(meter)
            for meter, mbps in demands_mbps.items()
        }
        rates_mbps = fair_shares(self.left_mbps, wanted_mbps)
        if not self._is_worth_setting(rates_mbps):
            return
        old_mbps = self.rates_mbps
        self.rates_mbps = rates_mbps
        self._divided_mbps = self.left_mbps
        for meter in old_mbps.keys() - rates_mbps.keys():
            self.accepted.discard(meter)
            self.refused.pop(meter, None)
            self._outbox.append(SetMeter(self._node, meter, rate_kbps=0))
        rises_mbps = {meter: mbps - old_mbps.get(meter, 0) for meter, mbps in rates_mbps.items()}
        # Rates fall before others rise, so their sum is never too high.
        for meter in sorted(rates_mbps, key=rises_mbps.__getitem__):
            if rises_mbps[meter]:
                self._send(meter)

    def on_answer(self, meter: SharedMeter, is_accepted: bool, now: float) -> bool:
        """Take in the switch's answer, and return whether that changes which meters flows use."""
        if meter not in self.rates_mbps:
            return False
        if is_accepted:
            is_news = meter not in self.accepted
            self.accepted.add(meter)
            self.refused.pop(meter, None)
        else:
            is_news = meter not in self.refused
            self.accepted.discard(meter)
            self.refused[meter] = now + RETRY_S
        return is_news

    def retry(self, now: float) -> None:
        """Send again the refused meters that are due."""
        for meter, retry_at in self.refused.items():
            if retry_at <= now:
                self.refused[meter] = math.inf
                self._send(meter)

    def send_all(self) -> None:
        """Send every meter, to a connection that knows of none."""
        for meter in self.rates_mbps:
            self._send(meter)

    def _send(self, meter: SharedMeter) -> None:
        rate_kbps = max(1, math.floor(1000 * self.rates_mbps[meter]))
        self._outbox.append(SetMeter(self._node, meter, rate_kbps))

    def _narrowest_mbps(self, meter: SharedMeter) -> float:
        return min(self.left_mbps[port] for port in meter.ports)

    def _is_worth_setting(self, rates_mbps: Mapping[SharedMeter, float]) -> bool:
        if rates_mbps.keys() != self.rates_mbps.keys() or self.left_mbps != self._divided_mbps:
            return True
        return any(
            abs(mbps - self.rates_mbps[meter]) > MIN_CHANGE_SHARE * self._narrowest_mbps(meter)
            for meter, mbps in rates_mbps.items()
        )
