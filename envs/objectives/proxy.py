"""The proxy of an objective: a function of the score's form that ranks trees much as it does.

    proxy = bottleneck · the receivers' mean bottleneck − loss · the tree's loss − Σ link costs

The compiled searches can maximise that, which they can't do for a user's function. A proxy only
proposes trees and paths. Whatever is reported or rewarded is measured by the objective itself.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates

# Dijkstra's algorithm needs positive costs, and with the least of them a spare link is never free.
MIN_LINK_COST = 0.01
MAX_TERM = 1e6


@dataclass(frozen=True)
class ObjectiveProxy:
    """The proxy's coefficients. They are plain numbers, so a policy file can hold them.

    Attributes:
        link: What every link costs.
        delay_ms: What a link costs for each millisecond of its delay.
        shortfall_mbps: What it costs for each Mbit/s that it has less than the widest link.
        attributes: What it costs for each unit of a further attribute, by name.
        bottleneck_mbps: What each Mbit/s of the receivers' mean bottleneck earns.
        loss: What the loss of every packet would cost.
    """

    link: float = 0.0
    delay_ms: float = 0.0
    shortfall_mbps: float = 0.0
    attributes: dict[str, float] = field(default_factory=dict)
    bottleneck_mbps: float = 0.0
    loss: float = 0.0

    def __post_init__(self) -> None:
        weights = (self.bottleneck_mbps, self.loss)
        costs = (self.link, self.delay_ms, self.shortfall_mbps, *self.attributes.values())
        if min(weights) < 0 or not all(map(math.isfinite, (*weights, *costs))):
            raise ValueError("a coefficient is out of range")


class ProxyBank:
    """A bank restated so that the score of its trees, with the right weights, is a proxy.

    Args:
        bank: The snapshots.
        proxy: The proxy.

    Attributes:
        costs: Each link's cost, shape (snapshots, links).
        links: The bank's arrays, with those costs in place of the delays.

    Raises:
        InputError: If a working link lacks an attribute that the proxy reads.
    """

    def __init__(self, bank: SnapshotBank, proxy: ObjectiveProxy) -> None:
        links = bank.links
        widest_mbps = links.bw_mbps.max(axis=1)
        costs = proxy.link + proxy.delay_ms * links.delay_ms
        costs += proxy.shortfall_mbps * (widest_mbps[:, None] - links.bw_mbps)
        for name, cost in proxy.attributes.items():
            costs += cost * bank.attribute(name)
        self.costs = np.nan_to_num(costs).clip(MIN_LINK_COST, MAX_TERM) * links.up
        self.links = links._replace(delay_ms=self.costs)

        narrowest_mbps = links.bw_mbps.min(axis=1, where=links.up, initial=np.inf)
        bw_span_mbps = np.maximum(widest_mbps - narrowest_mbps, 0)
        self._bw_weight = np.minimum(proxy.bottleneck_mbps * bw_span_mbps, MAX_TERM)
        self._loss_weight = min(proxy.loss, MAX_TERM)
        self._total_cost = self.costs.sum(axis=1)
        self._least_cost = self.costs.min(axis=1, where=links.up, initial=MAX_TERM)

    def weighted(self, states: GrowthStates) -> GrowthStates:
        """Returns the same trees, not copied, with the weights that undo the score's scaling."""
        total = self._total_cost[states.snapshot]
        members = states.is_receiver.sum(axis=1) + 1
        span = total - self._least_cost[states.snapshot] * members
        cost_weight: Floats = np.where(span > 1e-12 * total, span, total)  # As `score_scale` does.
        loss_weight = np.full(len(total), self._loss_weight)
        weights = np.stack([self._bw_weight[states.snapshot], cost_weight, loss_weight], axis=1)
        return states._replace(weights=weights)
