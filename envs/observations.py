"""What a network sees of a growing tree."""

from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from rllib_m4mr.envs.bank import SnapshotBank
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.growth import States, addable
from rllib_m4mr.envs.matrices import state_matrices

ObservationKind = Literal["matrices"]
Observations = dict[str, NDArray[Any]]

ACTION_MASK = "action_mask"


class Observer(ABC):
    """Turns states into a network's inputs and an action mask, a batch at a time."""

    def __init__(self, bank: SnapshotBank, mask_actions: bool = True) -> None:
        self.bank = bank
        self.mask_actions = mask_actions

    def space(self) -> spaces.Dict:
        mask = spaces.Box(0, 1, (self.bank.link_count,), np.int8)
        return spaces.Dict({**self._input_spaces(), ACTION_MASK: mask})

    def observe(self, states: States) -> Observations:
        mask = addable(self.bank.links, states).view(np.int8)
        if not self.mask_actions:
            mask[:] = 1
        return {**self._inputs(states), ACTION_MASK: mask}

    @abstractmethod
    def _input_spaces(self) -> dict[str, spaces.Space[Any]]: ...

    @abstractmethod
    def _inputs(self, states: States) -> Observations: ...


class MatrixObserver(Observer):
    def __init__(self, bank: SnapshotBank, mask_actions: bool = True) -> None:
        if bank.topology is None:
            raise InputError(
                "The matrix state needs snapshots of one topology. These have several."
            )
        super().__init__(bank, mask_actions)

    def _input_spaces(self) -> dict[str, spaces.Space[Any]]:
        nodes = self.bank.node_count
        return {"state": spaces.Box(0, 2, (4, nodes, nodes), np.float32)}

    def _inputs(self, states: States) -> Observations:
        return {"state": state_matrices(self.bank.links, states)}


OBSERVERS: dict[str, type[Observer]] = {"matrices": MatrixObserver}
