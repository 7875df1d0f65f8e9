"""From a Q function to whole trees."""

from collections.abc import Callable

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations, Observer

QFunction = Callable[[Observations], Floats]


def decode(q_values: QFunction, observer: Observer, starts: GrowthStates) -> GrowthStates:
    """Takes the allowed action of highest Q on each tree until it reaches all its receivers.

    The observer must mask, and every receiver must be reachable. Each step then adds a node, so
    this ends whatever the Q values are.
    """
    states = starts.copy()
    while len(rows := np.flatnonzero(~states.finished())):
        growing = states.take(rows)
        observer.act(growing, _merits(q_values, observer, growing).argmax(axis=1))
        states.parent_link[rows] = growing.parent_link
    return states


def sample(
    q_values: QFunction, observer: Observer, start: GrowthStates, temperatures: Floats
) -> Ints:
    """The distinct trees that one start grows into, drawing from the softmax of Q at each
    temperature with a fixed seed. At 0 that is the greedy tree.

    Draws share their work for as long as they agree.
    """
    rng, states = np.random.default_rng(0), start
    trees: list[Ints] = []
    row_of_draw = np.zeros(len(temperatures), dtype=int)
    while len(temperatures):
        merits = _merits(q_values, observer, states)[row_of_draw]
        chosen = (merits + temperatures[:, None] * rng.gumbel(size=merits.shape)).argmax(axis=1)
        moves: dict[tuple[int, int], int] = {}
        pairs = zip(row_of_draw.tolist(), chosen.tolist(), strict=True)
        row_of_draw = np.array([moves.setdefault(pair, len(moves)) for pair in pairs])
        rows, actions = np.array(list(moves)).T.copy()
        states = states.take(rows)
        observer.act(states, actions)
        if (finished := states.finished()).any():
            trees.extend(states.parent_link[finished])
            going_on = ~finished[row_of_draw]
            row_of_draw = (np.cumsum(~finished) - 1)[row_of_draw[going_on]]
            states, temperatures = states.take(~finished), temperatures[going_on]
    return np.array(trees)


def _merits(q_values: QFunction, observer: Observer, states: GrowthStates) -> Floats:
    observations = observer.observe(states)
    # An allowed action must beat a forbidden one even if its Q is NaN or −∞.
    return np.where(observations[ACTION_MASK], np.fmax(q_values(observations), -1e30), -np.inf)
