"""Draws where episodes start: a snapshot, a group and the score's weights."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights
from rllib_m4mr.envs.problem.topology import Topology
from rllib_m4mr.envs.problem.tree import ROOT

# Of random weights: the chance that all three are equal, and otherwise that any one is 0.
EQUAL_WEIGHTS_CHANCE = 1 / 3
ZERO_WEIGHT_CHANCE = 0.2


class FixedGroup:
    """Starts episodes with one group, on any snapshot in which all its receivers can be reached.

    Args:
        bank: The snapshots to draw from.
        group: The group of every episode.
        weights: The score's weights.

    Raises:
        UnreachableError: If every snapshot cuts a receiver off.
    """

    def __init__(self, bank: SnapshotBank, group: Group, weights: Weights) -> None:
        usable = [not group.unreachable(snapshot) for snapshot in bank.snapshots]
        if not any(usable):
            group.check(bank.snapshots[0])  # This raises, and names the receivers.
        starts = GrowthStates.start(bank, [group] * len(bank), weights)
        self._starts = starts.take(np.array(usable))

    def draw(self, count: int, rng: np.random.Generator) -> GrowthStates:
        """Returns `count` starting states, each on a random snapshot."""
        return self._starts.take(rng.integers(len(self._starts.snapshot), size=count))


class RandomGroups:
    """Starts each episode with a new group, within the largest component of a random snapshot.

    Args:
        bank: The snapshots to draw from.
        receivers: The fewest and the most receivers of a group.
        weights: The score's weights.

    Raises:
        InputError: If no snapshot has a working link.
    """

    def __init__(self, bank: SnapshotBank, receivers: tuple[int, int], weights: Weights) -> None:
        self._receivers = receivers
        self._weights = weights
        # For each snapshot, the nodes that may be in a group.
        self._eligible = np.zeros((len(bank), bank.node_count), dtype=bool)
        for row, snapshot in enumerate(bank.snapshots):
            self._eligible[row, snapshot.largest_component()] = True
        self._usable = np.flatnonzero(self._eligible.sum(axis=1) > 1)
        if not len(self._usable):
            raise InputError("No snapshot has a working link. Give one that does.")

    def draw(self, count: int, rng: np.random.Generator) -> GrowthStates:
        """Returns `count` starting states, each with a random snapshot and group."""
        _, node_count = self._eligible.shape
        states = GrowthStates.empty(count, node_count)
        states.snapshot[:] = self._usable[rng.integers(len(self._usable), size=count)]
        states.weights[:] = self._weights

        # Rank the nodes at random, the eligible ones first. The source is the one of rank 0, and
        # the receivers follow it.
        eligible = self._eligible[states.snapshot]
        sort_keys = rng.random(eligible.shape) - eligible
        rank = sort_keys.argsort(axis=1).argsort(axis=1)
        receiver_counts = rng.integers(*self._receivers, size=(count, 1), endpoint=True)
        states.parent_link[rank == 0] = ROOT
        states.is_receiver[:] = eligible & (rank > 0) & (rank <= receiver_counts)
        return states


def random_weights(count: int, rng: np.random.Generator) -> Floats:
    """Draws weights for the score.

    A third of the draws are equal weights. The rest are log-normal, and some of those leave a term
    or two out.

    Args:
        count: The number of draws.
        rng: The source of randomness.

    Returns:
        A row of weights for bandwidth, delay and loss for each draw, shape (count, 3).
    """
    weights = rng.lognormal(0, 1, (count, 3))
    weights[rng.random((count, 3)) <= ZERO_WEIGHT_CHANCE] = 0
    drawn_equal = rng.random(count) < EQUAL_WEIGHTS_CHANCE
    all_zero = ~weights.any(axis=1)
    weights[drawn_equal | all_zero] = 1
    return weights


def group_of(states: GrowthStates, row: int, topology: Topology) -> Group:
    """Returns the group that an episode was started with, its receivers in the topology's order.

    Args:
        states: A batch of episodes.
        row: Which of them.
        topology: That episode's network.
    """
    source = np.argmax(states.parent_link[row] == ROOT)
    receivers = np.flatnonzero(states.is_receiver[row])
    return Group(topology.nodes[source], [topology.nodes[node] for node in receivers])
