"""What every way of finding a tree has in common."""

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from rllib_m4mr.collectors.formats.graphs import AnySnapshot, as_snapshot
from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Tree, Weights
from rllib_m4mr.routing import terms

if TYPE_CHECKING:
    from rllib_m4mr.routing.policy import Policy


class Router(ABC):
    """Snapshot and group in, tree out. Subclasses write `grow`."""

    takes_effort = False
    effort = 1.0

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: "Policy | None" = None) -> None:
        self.weights = weights
        self.policy = policy

    def route(
        self,
        snapshot: AnySnapshot,
        group: Group,
        *,
        rate_mbps: float | None = None,
        max_delay_ms: float | None = None,
    ) -> Tree:
        """A pruned tree, of links with `rate_mbps` left, and no path over `max_delay_ms`.

        Raises `InputError` if a node is unknown, and `UnreachableError` if there is no such tree.
        """
        snapshot, router = as_snapshot(snapshot), self
        if not isinstance(group, Group):
            raise InputError(f"The group is {group!r:.60}. Give Group(source, receivers).")
        terms.check_terms(rate_mbps, max_delay_ms)
        group.check(snapshot)
        if rate_mbps is not None:
            whole, snapshot = snapshot, terms.with_room(snapshot, group, rate_mbps)
            router = copy.copy(self)
            router.weights = terms.same_ranking(self.weights, whole, snapshot, group)
        tree = router.grown(snapshot, group).pruned()
        if max_delay_ms is not None and terms.late_receivers(snapshot, tree, max_delay_ms):
            terms.check_in_reach(snapshot, group, max_delay_ms)
            tree = router.instead_of_late(snapshot, tree, max_delay_ms)
        return tree.labelled(snapshot.topology)

    def instead_of_late(self, snapshot: Snapshot, late: Tree, max_delay_ms: float) -> Tree:
        """A tree within a bound that is known to be in reach."""
        delays = terms.with_delays(terms.late_receivers(snapshot, late, max_delay_ms))
        raise InputError(
            f"Snapshot {snapshot.label!r}: this method's tree is late, with {delays}. Use refined, "
            f"local-search or exact, which find one within {max_delay_ms:g} ms."
        )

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
