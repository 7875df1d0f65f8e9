"""What every way of finding a tree has in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, Snapshot, Tree, Weights

if TYPE_CHECKING:
    from rllib_m4mr.routing.policy import Policy


class Router(ABC):
    """Snapshot and group in, tree out. Subclasses write `grow`."""

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: "Policy | None" = None) -> None:
        self.weights = weights
        self.policy = policy

    def route(self, snapshot: Snapshot, group: Group) -> Tree:
        """A pruned tree. Raises `InputError` if a node is unknown or unreachable."""
        group.check(snapshot)
        return self.grow(snapshot, group).pruned()

    @abstractmethod
    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """A tree for a group that is known to be reachable. It may have spare branches."""
