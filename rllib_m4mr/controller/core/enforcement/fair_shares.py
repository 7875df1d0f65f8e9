"""Divides what is left on a switch's ports among its shared meters.

It is max-min fairness by progressive filling: all rates rise together, and each stops when it has
what it wants or one of its ports is full. It takes O(m² p) time for m meters and p ports.
"""

import math
from collections.abc import Mapping

from rllib_m4mr.controller.core.flows import SharedMeter

ROUNDING_MBPS = 1e-9


def fair_shares(
    left_mbps: Mapping[int, float], wanted_mbps: Mapping[SharedMeter, float]
) -> dict[SharedMeter, float]:
    """Give each meter a rate, so that those on a port add up to no more than is left there.

    Args:
        left_mbps: What may be sent out of each port.
        wanted_mbps: What each meter has a use for. Whatever nobody wants is then shared equally.

    Returns:
        Each meter's rate.
    """
    rates_mbps = dict.fromkeys(wanted_mbps, 0.0)
    spare_mbps = dict(left_mbps)
    _fill(rates_mbps, spare_mbps, wanted_mbps)
    _fill(rates_mbps, spare_mbps, dict.fromkeys(wanted_mbps, math.inf))
    return rates_mbps


def _fill(
    rates_mbps: dict[SharedMeter, float],
    spare_mbps: dict[int, float],
    limits_mbps: Mapping[SharedMeter, float],
) -> None:
    """Raise the rates out of what is spare. Both are changed in place."""
    while True:
        rising = [
            meter
            for meter, rate_mbps in rates_mbps.items()
            if limits_mbps[meter] - rate_mbps > ROUNDING_MBPS
            if all(spare_mbps[port] > ROUNDING_MBPS for port in meter.ports)
        ]
        if not rising:
            return
        ports = [port for meter in rising for port in meter.ports]
        step_mbps = min(
            *(limits_mbps[meter] - rates_mbps[meter] for meter in rising),
            *(spare_mbps[port] / ports.count(port) for port in set(ports)),
        )
        for meter in rising:
            rates_mbps[meter] += step_mbps
        for port in ports:
            spare_mbps[port] -= step_mbps
