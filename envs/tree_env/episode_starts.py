"""Where episodes start: a snapshot, a group and the score's weights."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights
from rllib_m4mr.envs.problem.tree import ROOT


class FixedGroup:
    """One group, on any snapshot in which all its receivers can be reached."""

    def __init__(self, bank: SnapshotBank, group: Group, weights: Weights) -> None:
        usable = [not group.unreachable(snapshot) for snapshot in bank.snapshots]
        if not any(usable):
            group.check(bank.snapshots[0])
        self._starts = GrowthStates.start(bank, [group] * len(bank), weights).take(np.array(usable))

    def draw(self, count: int, rng: np.random.Generator) -> GrowthStates:
        return self._starts.take(rng.integers(len(self._starts.snapshot), size=count))


class RandomGroups:
    """A new group each time, within the largest component of a random snapshot."""

    def __init__(self, bank: SnapshotBank, receivers: tuple[int, int], weights: Weights) -> None:
        self._receivers, self._weights = receivers, weights
        self._eligible = np.zeros((len(bank), bank.node_count), dtype=bool)
        for row, snapshot in enumerate(bank.snapshots):
            self._eligible[row, snapshot.largest_component()] = True
        self._usable = np.flatnonzero(self._eligible.sum(axis=1) > 1)
        if not len(self._usable):
            raise InputError("No snapshot has a working link. Give one that does.")

    def draw(self, count: int, rng: np.random.Generator) -> GrowthStates:
        states = GrowthStates.empty(count, self._eligible.shape[1])
        states.snapshot[:] = self._usable[rng.integers(len(self._usable), size=count)]
        states.weights[:] = self._weights
        eligible = self._eligible[states.snapshot]
        # Eligible nodes come first, in random order: the source, then the receivers.
        place = (rng.random(eligible.shape) - eligible).argsort(axis=1).argsort(axis=1)
        receivers = rng.integers(*self._receivers, size=(count, 1), endpoint=True)
        states.parent_link[place == 0] = ROOT
        states.is_receiver[:] = eligible & (place > 0) & (place <= receivers)
        return states


def random_weights(count: int, rng: np.random.Generator) -> Floats:
    """A third are equal. The rest are log-normal, and some of those leave a term or two out."""
    weights = rng.lognormal(0, 1, (count, 3)) * (rng.random((count, 3)) > 0.2)
    weights[(rng.random(count) < 1 / 3) | ~weights.any(axis=1)] = 1
    return weights
