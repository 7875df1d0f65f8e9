"""What a stream would cost on each way: the traffic that it, and the streams there, would lose.

Costs are in units of the stream's rate, so a receiver that loses everything costs 1.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.compiled import entry
from rllib_m4mr.envs.delivery.history import BIN_PROBABILITIES
from rllib_m4mr.envs.delivery.trace import Conditions

# What decides where loss doesn't. Delay adds less than a quarter of a link, so that noise in it
# can't make two links cheaper than one.
LINK_COST, DELAY_SHARE = 1e-5, 0.25
# A way can pass all that was forecast. That risk is this at full use, and falls off below.
CAUTION, MIN_REACH, REACH_OF_SPREAD = 1e-3, 0.02, 0.7
# Reserving the last of a way costs e ** SCARCITY times as much as the first, and leaves room.
RESERVING_COST, SCARCITY = 1e-3, 3.0


class LinkForecast(NamedTuple):
    """A step as the prices see it. `base` is a way's cost on an idle network, or infinity."""

    forecast: Floats
    reach: Floats
    capacity_mbps: Floats
    base: Floats
    loss: Floats


def outlook_of(
    conditions: Conditions, forecast: Floats, loss: Floats | None = None
) -> LinkForecast:
    """`loss` is what each way drops whatever its load."""
    capacity_mbps, delay_ms, up = conditions
    spread = forecast[:, -1] - forecast @ BIN_PROBABILITIES
    shared, usual_ms = (each[up].mean() if up.any() else 0.0 for each in (spread, delay_ms))
    reach = np.maximum(MIN_REACH, REACH_OF_SPREAD * (spread + shared) / 2)
    slowness = DELAY_SHARE * delay_ms / (delay_ms + usual_ms + 1e-9)
    base = np.where(up, LINK_COST * (1 + slowness), np.inf)
    return LinkForecast(
        forecast, reach, capacity_mbps, base, np.zeros(len(up)) if loss is None else loss
    )


def reserving_costs(capacity_mbps: Floats, reserved_mbps: Floats, rate_mbps: float) -> Floats:
    """A narrow way is dearer, since the same rate takes more of it."""
    room = np.maximum(capacity_mbps, 1e-9)
    before, added = np.minimum(reserved_mbps / room, 1), np.minimum(rate_mbps / room, 1)
    rise = np.exp(SCARCITY * before) * np.expm1(SCARCITY * added) / SCARCITY
    return RESERVING_COST * rise * capacity_mbps.mean() / rate_mbps


@entry
def priced_arcs(
    outlook: LinkForecast, odds: Floats, sent_mbps: Floats, wanted_mbps: Floats, rate_mbps: float
) -> tuple[Floats, Floats]:
    """What a tree pays once for each way, and for each receiver beyond it.

    Other streams send `sent_mbps` over a way, and their receivers beyond it want `wanted_mbps`.
    """
    once, each = outlook.base.copy(), np.ones(len(sent_mbps))
    for arc, capacity_mbps in enumerate(outlook.capacity_mbps):
        if capacity_mbps > 0:
            taken, added = sent_mbps[arc] / capacity_mbps, rate_mbps / capacity_mbps
            without = with_it = mean = 0.0
            for band, chance in enumerate(odds):
                use = outlook.forecast[arc, band] + taken
                mean += chance * use
                if use + added > 1:
                    with_it += chance * (1 - 1 / (use + added))
                    without += chance * (1 - 1 / max(use, 1.0))
            reach = outlook.reach[arc]
            if reach > 0:
                without += CAUTION * np.exp(min(mean - 1, 0.0) / reach)
                with_it += CAUTION * np.exp(min(mean + added - 1, 0.0) / reach)
            once[arc] += (with_it - without) * wanted_mbps[arc] / rate_mbps
            each[arc] = with_it + outlook.loss[arc]
    return once, each
