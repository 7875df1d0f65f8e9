"""Decoding: growing whole trees by following a Q function, greedily or by sampling."""

from collections.abc import Callable

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations, Observer

QFunction = Callable[[Observations], Floats]

# An allowed action must beat a forbidden one, even if its Q value is NaN or −∞.
MIN_ALLOWED_Q = -1e30


def decode(q_values: QFunction, observer: Observer, starts: GrowthStates) -> GrowthStates:
    """Grows each tree by the allowed action of highest Q value, until it reaches all its receivers.

    Each step adds a node, so this ends whatever the Q values are.

    Args:
        q_values: Gives the Q values of a batch of observations, shape (trees, actions).
        observer: An observer that masks actions.
        starts: The trees to grow, which are not changed. Every receiver must be reachable.

    Returns:
        The finished trees, in the same order.
    """
    states = starts.copy()
    while True:
        rows = np.flatnonzero(~states.finished())
        if len(rows) == 0:
            return states
        growing = states.take(rows)
        actions = _masked_q_values(q_values, observer, growing).argmax(axis=1)
        observer.act(growing, actions)
        states.parent_link[rows] = growing.parent_link


def sample_trees(
    q_values: QFunction, observer: Observer, start: GrowthStates, temperatures: Floats
) -> Ints:
    """Grows one start into several trees, drawing each action from the softmax of its Q values.

    It draws by the Gumbel-max trick, with a fixed seed. Draws share one state, and so their work,
    for as long as they take the same actions.

    Args:
        q_values: Gives the Q values of a batch of observations, shape (trees, actions).
        observer: An observer that masks actions.
        start: A batch of one tree, which is not changed. Every receiver must be reachable.
        temperatures: One for each draw, in units of Q. At 0 the draw is greedy.

    Returns:
        A `parent_link` row for each distinct sequence of actions, in the order that they finished.
    """
    rng = np.random.default_rng(0)
    states = start
    trees: list[Ints] = []
    row_of_draw = np.zeros(len(temperatures), dtype=int)  # In `states`, for each unfinished draw.
    while len(temperatures):
        draw_q_values = _masked_q_values(q_values, observer, states)[row_of_draw]
        noise = temperatures[:, None] * rng.gumbel(size=draw_q_values.shape)
        action_of_draw = (draw_q_values + noise).argmax(axis=1)
        rows, actions, row_of_draw = _distinct_moves(row_of_draw, action_of_draw)
        states = states.take(rows)
        observer.act(states, actions)

        finished = states.finished()
        if finished.any():
            trees.extend(states.parent_link[finished])
            is_draw_unfinished = ~finished[row_of_draw]
            new_row = np.cumsum(~finished) - 1
            row_of_draw = new_row[row_of_draw[is_draw_unfinished]]
            temperatures = temperatures[is_draw_unfinished]
            states = states.take(~finished)
    return np.array(trees)


def _distinct_moves(row_of_draw: Ints, action_of_draw: Ints) -> tuple[Ints, Ints, Ints]:
    """Returns the rows and actions of the distinct (row, action) pairs, and each draw's pair."""
    move_numbers: dict[tuple[int, int], int] = {}
    move_of_draw = []
    for move in zip(row_of_draw.tolist(), action_of_draw.tolist(), strict=True):
        move_of_draw.append(move_numbers.setdefault(move, len(move_numbers)))
    # The copy makes both contiguous, as compiled code expects.
    rows, actions = np.array(list(move_numbers)).T.copy()
    return rows, actions, np.array(move_of_draw)


def _masked_q_values(q_values: QFunction, observer: Observer, states: GrowthStates) -> Floats:
    """Returns each tree's Q values, with −∞ for the actions that are not allowed."""
    observations = observer.observe(states)
    allowed_q_values = np.fmax(q_values(observations), MIN_ALLOWED_Q)
    return np.where(observations[ACTION_MASK], allowed_q_values, -np.inf)
