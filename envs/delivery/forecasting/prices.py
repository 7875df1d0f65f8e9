"""What a stream would cost on each arc: the traffic that it, and the streams there, would lose.

An arc whose use u is above 1 drops the share 1 − 1/u of everything on it. Averaging that over the
forecast gives the arc's expected loss, with the stream and without it. A tree then pays two prices
for each of its arcs:

- The *fixed cost*, paid once. It is mainly the extra loss that the stream causes for the other
  streams' receivers beyond the arc.
- The *per-receiver cost*, paid for each of the stream's own receivers beyond the arc. It is the
  arc's expected loss.

Costs are in units of the stream's rate, so a receiver that loses everything costs 1. Pricing takes
O(arcs × bins) time.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.compiled import entry
from rllib_m4mr.envs.delivery.forecasting.history import BIN_PROBABILITIES, TOP_BIN
from rllib_m4mr.envs.delivery.trace import Conditions

# These decide where loss doesn't. Delay adds less than a quarter of a link's cost, so that noise in
# it can't make two links cheaper than one.
LINK_COST = 1e-5
MAX_DELAY_SURCHARGE = 0.25

# An arc's load can exceed all that was forecast. That risk is priced at TAIL_RISK when the mean use
# is 1, and falls by a factor of e for each *tail width* below. The width grows with the spread of
# the forecast.
TAIL_RISK = 1e-3
MIN_TAIL_WIDTH = 0.02
TAIL_WIDTH_PER_SPREAD = 0.7

# Reserving the last of an arc costs e ** SCARCITY times as much as the first, which keeps some
# capacity spare for later streams.
RESERVATION_COST = 1e-3
SCARCITY = 3.0

MIN_CAPACITY_MBPS = 1e-9  # Stands in for a capacity of 0 as a divisor.


class LinkForecast(NamedTuple):
    """All that the prices need to know of the coming step. Each field has a row for each arc.

    Attributes:
        uses: The forecast of background use, shape (arcs, bins).
        tail_width: How slowly the risk of load beyond the forecast fades as use falls below 1.
            With 0 that risk is not priced.
        capacity_mbps: The capacity.
        idle_cost: The fixed cost on an idle network, or infinity for an arc that is down.
        idle_loss: The share of packets dropped whatever the load.
    """

    uses: Floats
    tail_width: Floats
    capacity_mbps: Floats
    idle_cost: Floats
    idle_loss: Floats


def make_link_forecast(
    conditions: Conditions, uses: Floats, idle_loss: Floats | None = None
) -> LinkForecast:
    """Combines a forecast of use with what is known of the step.

    Args:
        conditions: Each arc's capacity and delay, and whether it is up.
        uses: The forecast of background use, shape (arcs, bins).
        idle_loss: The share of packets that each arc drops whatever its load. By default none.
    """
    capacity_mbps, delay_ms, up = conditions
    spread = uses[:, TOP_BIN] - uses @ BIN_PROBABILITIES
    mean_spread = spread[up].mean() if up.any() else 0.0
    tail_width = np.maximum(MIN_TAIL_WIDTH, TAIL_WIDTH_PER_SPREAD * (spread + mean_spread) / 2)

    mean_delay_ms = delay_ms[up].mean() if up.any() else 0.0
    surcharge = MAX_DELAY_SURCHARGE * delay_ms / (delay_ms + mean_delay_ms + 1e-9)
    idle_cost = np.where(up, LINK_COST * (1 + surcharge), np.inf)
    if idle_loss is None:
        idle_loss = np.zeros(len(up))
    return LinkForecast(uses, tail_width, capacity_mbps, idle_cost, idle_loss)


def reservation_costs(capacity_mbps: Floats, reserved_mbps: Floats, rate_mbps: float) -> Floats:
    """Returns the further fixed cost of reserving a rate on each arc.

    The price of capacity rises exponentially with the share that is reserved, and this is its
    integral over the share that the stream would add. So a narrow arc is dearer, since the same
    rate takes more of it.

    Args:
        capacity_mbps: Each arc's capacity.
        reserved_mbps: What is reserved on each arc already.
        rate_mbps: The rate to reserve.
    """
    divisor_mbps = np.maximum(capacity_mbps, MIN_CAPACITY_MBPS)
    reserved_share = np.minimum(reserved_mbps / divisor_mbps, 1)
    added_share = np.minimum(rate_mbps / divisor_mbps, 1)
    integral = np.exp(SCARCITY * reserved_share) * np.expm1(SCARCITY * added_share) / SCARCITY
    return RESERVATION_COST * integral * capacity_mbps.mean() / rate_mbps


@entry
def price_arcs(
    forecast: LinkForecast,
    probabilities: Floats,
    sent_mbps: Floats,
    wanted_mbps: Floats,
    rate_mbps: float,
) -> tuple[Floats, Floats]:
    """Prices every arc for one stream.

    Args:
        forecast: The coming step.
        probabilities: The chance of each of the forecast's bins.
        sent_mbps: What the other streams send over each arc.
        wanted_mbps: What their receivers beyond each arc want, in total.
        rate_mbps: This stream's rate.

    Returns:
        Each arc's fixed cost, and its per-receiver cost.
    """
    fixed_cost = forecast.idle_cost.copy()
    per_receiver_cost = np.ones(len(sent_mbps))  # An arc with no capacity loses everything.
    for arc, capacity_mbps in enumerate(forecast.capacity_mbps):
        if capacity_mbps > 0:
            others_use = sent_mbps[arc] / capacity_mbps
            own_use = rate_mbps / capacity_mbps
            # The arc's expected loss without this stream and with it, and its use without.
            loss_without = 0.0
            loss_with = 0.0
            mean_use = 0.0
            for bin_index, probability in enumerate(probabilities):
                use = forecast.uses[arc, bin_index] + others_use
                mean_use += probability * use
                if use + own_use > 1:
                    loss_with += probability * (1 - 1 / (use + own_use))
                    loss_without += probability * (1 - 1 / max(use, 1.0))
            tail_width = forecast.tail_width[arc]
            if tail_width > 0:
                loss_without += TAIL_RISK * np.exp(min(mean_use - 1, 0.0) / tail_width)
                loss_with += TAIL_RISK * np.exp(min(mean_use + own_use - 1, 0.0) / tail_width)
            fixed_cost[arc] += (loss_with - loss_without) * wanted_mbps[arc] / rate_mbps
            per_receiver_cost[arc] = loss_with + forecast.idle_loss[arc]
    return fixed_cost, per_receiver_cost
