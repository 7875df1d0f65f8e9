"""What a model sees of a growing tree, and what its actions do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import LinkArrays, SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, add_links, addable_links
from rllib_m4mr.envs.kernels.lookahead import MAX_CANDIDATES
from rllib_m4mr.envs.kernels.matrices import CHANNEL_COUNT, state_matrices
from rllib_m4mr.envs.kernels.path_actions import add_paths
from rllib_m4mr.envs.kernels.whole_paths import (
    LINK_FEATURES,
    NODE_FEATURES,
    PATH_FEATURES,
    REWARD_UNITS_PER_SCORE,
    PathObservations,
    fill_observations,
)
from rllib_m4mr.envs.objectives.proxy import ObjectiveProxy, ProxyBank

ObservationKind = Literal["matrices", "paths"]
Observations = dict[str, NDArray[Any]]

ACTION_MASK = "action_mask"


class Observer(ABC):
    """Defines a kind of observation, and the actions that go with it, for batches of trees.

    Args:
        bank: The snapshots that the states refer to.
        mask_actions: Whether the action mask forbids links that would change nothing.
        link_attributes: The further link attributes to show. Each is divided by its largest
            magnitude in the snapshot, which keeps the ratios between links.
        proxy: For an observation that offers paths, what chooses them in place of the score.

    Attributes:
        fits_any_topology: Whether one model can take observations of different topologies.
        outlook_reward_scale: The `outlook` reward for a gain of 1 in estimated score.
        action_count: The size of the action space.

    Raises:
        InputError: If a working link lacks one of the attributes.
    """

    fits_any_topology: ClassVar[bool] = False
    outlook_reward_scale: ClassVar[float] = 1.0
    action_count: int

    def __init__(
        self,
        bank: SnapshotBank,
        mask_actions: bool = True,
        link_attributes: Sequence[str] = (),
        proxy: ObjectiveProxy | None = None,
    ) -> None:
        self.bank = bank
        self.mask_actions = mask_actions
        self.link_attributes = tuple(link_attributes)
        self.proxy = proxy
        self._attributes = _scaled_attributes(bank, self.link_attributes)
        self._prepare()

    def space(self) -> spaces.Dict:
        """Returns the space of one tree's observation: the model's inputs and the action mask."""
        mask = spaces.Box(0, 1, (self.action_count,), np.int8)
        return spaces.Dict({**self._input_spaces(), ACTION_MASK: mask})

    def observe_one(self, states: GrowthStates) -> Observations:
        """Returns the observation of a batch of one tree, unbatched, as `space` describes it."""
        return {name: values[0] for name, values in self.observe(states).items()}

    @abstractmethod
    def observe(self, states: GrowthStates) -> Observations:
        """Returns the model's inputs and the action mask for a batch of trees, by name."""

    @abstractmethod
    def act(self, states: GrowthStates, chosen: Ints) -> Ints:
        """Applies one action to each tree of a batch.

        Args:
            states: The trees, which are changed in place.
            chosen: An action for each.

        Returns:
            Each action's `LinkOutcome`.
        """

    @abstractmethod
    def _prepare(self) -> None:
        """Checks the bank, and works out whatever is the same at every step."""

    @abstractmethod
    def _input_spaces(self) -> dict[str, spaces.Space[Any]]:
        """Returns the space of each of the model's inputs, by name."""


class MatrixObserver(Observer):
    """Shows the paper's state, four n × n matrices, and one for each further attribute.

    An action is a link.

    Raises:
        InputError: If the bank's snapshots are not all of one topology.
    """

    def observe(self, states: GrowthStates) -> Observations:
        """Returns `state`, shape (trees, matrices, n, n), and the mask, shape (trees, links)."""
        mask = addable_links(self.bank.links, states).view(np.int8)
        if not self.mask_actions:
            mask[:] = 1
        matrices = state_matrices(self.bank.links, states)
        if self.link_attributes:
            matrices = np.concatenate([matrices, self._attribute_matrices(states)], axis=1)
        return {"state": matrices, ACTION_MASK: mask}

    def act(self, states: GrowthStates, chosen: Ints) -> Ints:
        """Adds the chosen link to each tree that it would extend."""
        return add_links(self.bank.links, states, chosen)

    def _prepare(self) -> None:
        if self.bank.topology is None:
            raise InputError(
                "The matrix state needs snapshots of one topology. These have several."
            )
        self.action_count = self.bank.link_count

    def _attribute_matrices(self, states: GrowthStates) -> Floats:
        values = self._attributes[states.snapshot].transpose(0, 2, 1)
        nodes = self.bank.node_count
        matrices = np.zeros((*values.shape[:2], nodes, nodes), np.float32)
        u, v = self.bank.links.ends[0].T
        matrices[:, :, u, v] = values
        matrices[:, :, v, u] = values
        return matrices

    def _input_spaces(self) -> dict[str, spaces.Space[Any]]:
        nodes = self.bank.node_count
        shape = (CHANNEL_COUNT + len(self.link_attributes), nodes, nodes)
        lowest = -1 if self.link_attributes else 0
        return {"state": spaces.Box(lowest, 2, shape, np.float32)}


class PathObserver(Observer):
    """Shows a graph of the links that matter now. An action is one of a few candidate paths.

    Each further attribute is one more column of `links`.
    """

    fits_any_topology = True
    outlook_reward_scale = REWARD_UNITS_PER_SCORE
    action_count = MAX_CANDIDATES

    def observe(self, states: GrowthStates) -> Observations:
        """Returns the trees' graphs joined into one, and each tree's candidate paths and mask."""
        links, states = self._as_searched(states)
        tree_count = len(states.snapshot)
        # The arrays are made large enough for whole networks, and then cut to what was filled.
        max_nodes = int(links.node_count[states.snapshot].sum())
        max_links = int(links.link_count[states.snapshot].sum())
        graphs = PathObservations(
            nodes=np.empty((max_nodes, NODE_FEATURES), np.float32),
            links=np.empty((max_links, LINK_FEATURES), np.float32),
            ends=np.empty((max_links, 2), np.int64),
            members=np.empty((MAX_CANDIDATES * max_nodes, 2), np.int64),
            paths=np.zeros((tree_count, MAX_CANDIDATES, PATH_FEATURES), np.float32),
            action_mask=np.zeros((tree_count, MAX_CANDIDATES), np.int8),
        )
        origins = np.empty((max_links, 2), np.int64)
        node_count, link_count, member_count = fill_observations(links, states, graphs, origins)
        link_features = graphs.links[:link_count]
        if self.link_attributes:
            snapshot, link = origins[:link_count].T
            link_features = np.hstack([link_features, self._attributes[snapshot, link]])
        return graphs._asdict() | {
            "nodes": graphs.nodes[:node_count],
            "links": link_features,
            "ends": graphs.ends[:link_count],
            "members": graphs.members[:member_count],
        }

    def observe_one(self, states: GrowthStates) -> Observations:
        """Unbatches only the paths and the mask, since the graph has no batch axis."""
        batch = self.observe(states)
        return batch | {name: batch[name][0] for name in ("paths", ACTION_MASK)}

    def act(self, states: GrowthStates, chosen: Ints) -> Ints:
        """Adds the chosen path to each tree that has such a candidate."""
        links, states = self._as_searched(states)
        return add_paths(links, states, chosen)

    def _prepare(self) -> None:
        self._proxy_bank = ProxyBank(self.bank, self.proxy) if self.proxy else None

    def _as_searched(self, states: GrowthStates) -> tuple[LinkArrays, GrowthStates]:
        """The links and the trees, restated for the proxy if there is one."""
        if self._proxy_bank is None:
            return self.bank.links, states
        return self._proxy_bank.links, self._proxy_bank.weighted(states)

    def _input_spaces(self) -> dict[str, spaces.Space[Any]]:
        def features(*shape: int) -> spaces.Box:
            return spaces.Box(-1000, 1000, shape, np.float32)

        def rows(row: spaces.Box) -> spaces.Sequence:
            return spaces.Sequence(row, stack=True)

        pair = spaces.Box(0, 2**31, (2,), np.int64)
        return {
            "nodes": rows(features(NODE_FEATURES)),
            "links": rows(features(LINK_FEATURES + len(self.link_attributes))),
            "ends": rows(pair),
            "members": rows(pair),
            "paths": features(MAX_CANDIDATES, PATH_FEATURES),
        }


def _scaled_attributes(bank: SnapshotBank, names: Sequence[str]) -> Floats:
    """Returns values from −1 to 1, as float32 of shape (snapshots, links, attributes)."""
    scaled = np.zeros((*bank.links.up.shape, len(names)), np.float32)
    for column, name in enumerate(names):
        values = bank.attribute(name)
        largest = np.abs(values).max(axis=1, keepdims=True)
        scaled[:, :, column] = values / np.where(largest > 0, largest, 1)
    return scaled


OBSERVERS: dict[str, type[Observer]] = {"matrices": MatrixObserver, "paths": PathObserver}
