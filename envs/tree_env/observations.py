"""What a network sees of a growing tree, and what its actions do."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, add_links, addable
from rllib_m4mr.envs.kernels.lookahead import CHOICES
from rllib_m4mr.envs.kernels.matrices import state_matrices
from rllib_m4mr.envs.kernels.whole_paths import (
    LINK_FEATURES,
    NODE_FEATURES,
    PATH_FEATURES,
    UNITS_FOR_EACH_SCORE,
    Graphs,
    add_paths,
    describe,
)

ObservationKind = Literal["matrices", "paths"]
Observations = dict[str, NDArray[Any]]

ACTION_MASK = "action_mask"


class Observer(ABC):
    """Turns states into a network's inputs and an action mask, a batch at a time."""

    fits_any_topology: ClassVar[bool] = False
    outlook_units: ClassVar[float] = 1.0  # Of reward, for each unit of score.
    action_count: int

    def __init__(self, bank: SnapshotBank, mask_actions: bool = True) -> None:
        self.bank = bank
        self.mask_actions = mask_actions

    def space(self) -> spaces.Dict:
        mask = spaces.Box(0, 1, (self.action_count,), np.int8)
        return spaces.Dict({**self._input_spaces(), ACTION_MASK: mask})

    def observe_one(self, states: GrowthStates) -> Observations:
        """For a batch of one, as `space` describes it."""
        return {name: values[0] for name, values in self.observe(states).items()}

    @abstractmethod
    def observe(self, states: GrowthStates) -> Observations: ...

    @abstractmethod
    def act(self, states: GrowthStates, chosen: Ints) -> Ints:
        """Applies an action to each state, in place, and returns each one's `Outcome`."""

    @abstractmethod
    def _input_spaces(self) -> dict[str, spaces.Space[Any]]: ...


class MatrixObserver(Observer):
    """The paper's state. An action is a link."""

    def __init__(self, bank: SnapshotBank, mask_actions: bool = True) -> None:
        if bank.topology is None:
            raise InputError(
                "The matrix state needs snapshots of one topology. These have several."
            )
        super().__init__(bank, mask_actions)
        self.action_count = bank.link_count

    def observe(self, states: GrowthStates) -> Observations:
        mask = addable(self.bank.links, states).view(np.int8)
        if not self.mask_actions:
            mask[:] = 1
        return {"state": state_matrices(self.bank.links, states), ACTION_MASK: mask}

    def act(self, states: GrowthStates, chosen: Ints) -> Ints:
        return add_links(self.bank.links, states, chosen)

    def _input_spaces(self) -> dict[str, spaces.Space[Any]]:
        nodes = self.bank.node_count
        return {"state": spaces.Box(0, 2, (4, nodes, nodes), np.float32)}


class PathObserver(Observer):
    """A graph of the links that matter now. An action is one of the paths on offer."""

    fits_any_topology = True
    outlook_units = UNITS_FOR_EACH_SCORE
    action_count = CHOICES

    def observe(self, states: GrowthStates) -> Observations:
        links, trees = self.bank.links, len(states.snapshot)
        most_nodes = int(links.node_count[states.snapshot].sum())
        most_links = int(links.link_count[states.snapshot].sum())
        graphs = Graphs(
            np.empty((most_nodes, NODE_FEATURES), np.float32),
            np.empty((most_links, LINK_FEATURES), np.float32),
            np.empty((most_links, 2), np.int64),
            np.empty((CHOICES * most_nodes, 2), np.int64),
            np.zeros((trees, CHOICES, PATH_FEATURES), np.float32),
            np.zeros((trees, CHOICES), np.int8),
        )
        nodes, used, members = describe(links, states, graphs)
        return graphs._asdict() | {
            "nodes": graphs.nodes[:nodes],
            "links": graphs.links[:used],
            "ends": graphs.ends[:used],
            "members": graphs.members[:members],
        }

    def observe_one(self, states: GrowthStates) -> Observations:
        batch = self.observe(states)
        return batch | {name: batch[name][0] for name in ("paths", ACTION_MASK)}

    def act(self, states: GrowthStates, chosen: Ints) -> Ints:
        return add_paths(self.bank.links, states, chosen)

    def _input_spaces(self) -> dict[str, spaces.Space[Any]]:
        def features(*shape: int) -> spaces.Box:
            return spaces.Box(-1000, 1000, shape, np.float32)

        def rows(row: spaces.Box) -> spaces.Sequence:
            return spaces.Sequence(row, stack=True)

        pair = spaces.Box(0, 2**31, (2,), np.int64)
        return {
            "nodes": rows(features(NODE_FEATURES)),
            "links": rows(features(LINK_FEATURES)),
            "ends": rows(pair),
            "members": rows(pair),
            "paths": features(CHOICES, PATH_FEATURES),
        }


OBSERVERS: dict[str, type[Observer]] = {"matrices": MatrixObserver, "paths": PathObserver}
