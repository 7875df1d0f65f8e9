"""The three trees that an agent chooses among for one stream, and what it observes of them.

`DeliveryEnv` and `StreamReview` share this, so a deployed agent sees what it was trained on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from rllib_m4mr.envs.arrays import Arrays, Bools, Floats, Ints
from rllib_m4mr.envs.delivery.forecasting.features import (
    HISTORY_FEATURES,
    OTHERS_USE,
    OTHERS_WANTED,
    OWN_USE,
    TRAFFIC_FEATURES,
)
from rllib_m4mr.envs.delivery.forecasting.history import SECOND_BIN
from rllib_m4mr.envs.delivery.forecasting.prices import MIN_CAPACITY_MBPS
from rllib_m4mr.envs.delivery.ledger import LinkLedger, StreamState
from rllib_m4mr.envs.delivery.search.tree_costs import receivers_beyond

ACTION_COUNT = 3
ARCS_SHOWN = 24


class TreeChoices:
    """A stream's present tree, its cheapest at the ledger's prices, and its smallest.

    Args:
        ledger: The other streams' bookings.
        state: A stream that is not booked, and for which a tree exists.
        current: The tree that it had, if any.
        usable: Whether the trees may use each arc. By default they may use all that are up.

    Attributes:
        trees: The tree of each action. Where there is none to keep, the first is the cheapest.
        mask: 0 for an action whose tree the stream lacks, or that repeats an earlier one.
    """

    def __init__(
        self,
        ledger: LinkLedger,
        state: StreamState,
        current: Ints | None,
        usable: Bools | None = None,
    ) -> None:
        self._ledger = ledger
        self._state = state
        self._current = current
        prices = ledger.costs(state)
        idle_prices = ledger.idle_costs(state)
        if usable is not None:
            surcharge = np.where(usable, 0.0, np.inf)
            prices = prices._replace(fixed_cost=prices.fixed_cost + surcharge)
            idle_prices = idle_prices._replace(fixed_cost=idle_prices.fixed_cost + surcharge)
        cheapest, _, _ = ledger.find_tree(state, prices, current)
        smallest, _, _ = ledger.find_tree(state, idle_prices)
        self.trees = [cheapest if current is None else current, cheapest, smallest]
        self.mask = _action_mask([current, cheapest, smallest])

    def is_move(self, action: int) -> bool:
        """Returns whether an action takes the stream off a tree that it had."""
        return self._current is not None and not np.array_equal(self.trees[action], self._current)

    def observe(self, features: Floats, rng: np.random.Generator) -> tuple[Arrays, Ints]:
        """Builds the observation that `DeliveryEnv` describes.

        Args:
            features: The `arc_features` of every arc.
            rng: Draws the arcs that fill the rows which the trees leave over.

        Returns:
            The observation, and the arc in each of its rows.
        """
        ledger = self._ledger
        arc_count = len(features)
        beyond = np.zeros((arc_count, ACTION_COUNT))
        for action, tree in enumerate(self.trees):
            has_arc = tree >= 0
            receiver_counts = receivers_beyond(ledger.arcs, self._state.served, tree)
            beyond[tree[has_arc], action] = receiver_counts[has_arc]

        rate_mbps = self._state.stream.rate_mbps
        capacity_mbps = np.maximum(ledger.forecast.capacity_mbps, MIN_CAPACITY_MBPS)
        traffic = np.empty((arc_count, TRAFFIC_FEATURES))
        traffic[:, OTHERS_USE] = ledger.sent_mbps / capacity_mbps
        traffic[:, OWN_USE] = rate_mbps / capacity_mbps
        traffic[:, OTHERS_WANTED] = ledger.wanted_mbps / rate_mbps

        # The trees' arcs rank from 1 up, by how full they may get. The others rank below 1.
        high_background_use = ledger.forecast.uses[:, SECOND_BIN]
        fullness = 1 + high_background_use + traffic[:, OTHERS_USE] + traffic[:, OWN_USE]
        rank = np.where(beyond.any(axis=1), fullness, rng.random(arc_count))
        working_arcs = np.flatnonzero(ledger.forecast.idle_cost < np.inf)
        highest_first = np.argsort(-rank[working_arcs], kind="stable")
        shown_arcs = working_arcs[highest_first[:ARCS_SHOWN]]
        observation = {
            "history": padded(features[shown_arcs]),
            "traffic": padded(traffic[shown_arcs]),
            "beyond": padded(beyond[shown_arcs]).T.copy(),
            "action_mask": self.mask.copy(),
        }
        return observation, shown_arcs


def observation_space() -> spaces.Dict:
    """Returns `DeliveryEnv`'s observation space, which is the same for every network."""
    shapes = {
        "history": (ARCS_SHOWN, HISTORY_FEATURES),
        "traffic": (ARCS_SHOWN, TRAFFIC_FEATURES),
        "beyond": (ACTION_COUNT, ARCS_SHOWN),
    }
    limit = float(np.finfo(np.float32).max)
    boxes: dict[str, spaces.Space[Any]] = {
        name: spaces.Box(-limit, limit, shape) for name, shape in shapes.items()
    }
    return spaces.Dict(boxes | {"action_mask": spaces.MultiBinary(ACTION_COUNT)})


def padded(rows: Floats) -> Floats:
    """Returns the rows as float32, with rows of zeros added to make `ARCS_SHOWN`."""
    all_rows = np.zeros((ARCS_SHOWN, *rows.shape[1:]), np.float32)
    all_rows[: len(rows)] = rows
    return all_rows


def _action_mask(trees: Sequence[Ints | None]) -> Ints:
    """Allows each tree that exists and differs from all before it."""
    mask = np.zeros(len(trees), np.int8)
    seen = set()
    for action, tree in enumerate(trees):
        if tree is not None and tree.tobytes() not in seen:
            seen.add(tree.tobytes())
            mask[action] = 1
    return mask
