"""What every way of finding a tree has in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Tree, Weights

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
        return self.grown(snapshot, group).pruned()

    def grown(self, snapshot: Snapshot, group: Group) -> Tree:
        """What `grow` gives. The work of a router that is not ours is checked."""
        if type(self).__module__.startswith("rllib_m4mr."):
            return self.grow(snapshot, group)
        name = type(self).__name__
        tree = self.grow(snapshot, group)
        if not isinstance(tree, Tree) or tree.group != group:
            raise InputError(f"{name}.grow gave {tree!r:.80}. Return Tree(group, links).")
        tree.pruned().parent_link(snapshot)
        return tree

    @abstractmethod
    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """A tree for a group that is known to be reachable. It may have spare branches."""
