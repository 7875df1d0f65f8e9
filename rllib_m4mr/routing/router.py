"""The base class of every method that finds a tree for one snapshot."""

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from rllib_m4mr.collectors.formats.graphs import AnySnapshot, as_snapshot
from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Tree, Weights
from rllib_m4mr.routing import terms

if TYPE_CHECKING:
    from rllib_m4mr.routing.policy import Policy


class Router(ABC):
    """A method of finding a multicast tree: snapshot and group in, tree out.

    `make_router` makes the built-in ones. For your own, subclass this and write `grow`. Checking
    the request and pruning the tree are done for you.

    Args:
        weights: How much bandwidth, delay and loss each count in the score to be maximised.
        policy: A trained policy, for a router that uses one.

    Attributes:
        takes_effort: Whether this kind of router has a use for `effort`.
        effort: A multiplier on the work that its search may do.

    Example:
        >>> import networkx as nx
        >>> import rllib_m4mr as m4mr
        >>> class FewestHops(m4mr.Router):
        ...     def grow(self, snapshot, group):
        ...         return m4mr.Tree(group, nx.bfs_edges(snapshot.to_networkx(), group.source))
        >>> rows = [("a", "b", 20, 1, 0), ("b", "c", 20, 1, 0), ("a", "c", 5, 1, 0)]
        >>> snapshot = m4mr.Snapshot.from_readings(rows)
        >>> group = m4mr.Group("a", ["c"])
        >>> FewestHops().route(snapshot, group).links
        (('a', 'c'),)
        >>> FewestHops().route(snapshot, group, rate_mbps=10).links
        (('a', 'b'), ('b', 'c'))
    """

    takes_effort = False
    effort = 1.0

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: "Policy | None" = None) -> None:
        self.weights = weights
        self.policy = policy

    @property
    def has_own_objective(self) -> bool:
        """Whether it aims at something other than the score, so that the score can't judge it."""
        return False

    def route(
        self,
        snapshot: AnySnapshot,
        group: Group,
        *,
        rate_mbps: float | None = None,
        max_delay_ms: float | None = None,
    ) -> Tree:
        """Finds a tree for a group.

        Args:
            snapshot: The state of the links, as a `Snapshot` or a NetworkX graph.
            group: The source and receivers.
            rate_mbps: If given, only links with this much bandwidth left are used.
            max_delay_ms: If given, no receiver's path takes longer.

        Returns:
            A tree in which every branch leads to a receiver.

        Raises:
            UnreachableError: If no such tree exists.
            InputError: If a node is unknown, a term is not valid, or this method's tree is over
                the delay bound and the method can't search for another.
        """
        snapshot = as_snapshot(snapshot)
        if not isinstance(group, Group):
            raise InputError(f"The group is {group!r:.60}. Give Group(source, receivers).")
        terms.check_terms(rate_mbps, max_delay_ms)
        group.check(snapshot)

        router = self
        if rate_mbps is not None:
            restricted = terms.without_narrow_links(snapshot, group, rate_mbps)
            router = copy.copy(self)
            router.weights = terms.rescaled_weights(self.weights, snapshot, restricted, group)
            snapshot = restricted

        tree = router.grown(snapshot, group).pruned()
        if max_delay_ms is not None and terms.late_receivers(snapshot, tree, max_delay_ms):
            terms.check_bound_can_be_met(snapshot, group, max_delay_ms)
            tree = router.instead_of_late(snapshot, tree, max_delay_ms)
        return tree.labelled(snapshot.topology)

    def instead_of_late(self, snapshot: Snapshot, late: Tree, max_delay_ms: float) -> Tree:
        """Replaces a tree that is over the delay bound. Override this if your router can.

        Args:
            snapshot: The state of the links.
            late: The pruned tree that `grow` gave.
            max_delay_ms: The bound on each receiver's path. Some tree is known to meet it.

        Returns:
            A tree within the bound.

        Raises:
            InputError: Always, unless it is overridden.
        """
        delays = terms.describe_delays(terms.late_receivers(snapshot, late, max_delay_ms))
        raise InputError(
            f"Snapshot {snapshot.label!r}: this method's tree is late, with {delays}. Use refined, "
            f"local-search or exact, which find one within {max_delay_ms:g} ms."
        )

    def grown(self, snapshot: Snapshot, group: Group) -> Tree:
        """Calls `grow`, and checks the result unless the router is a built-in one.

        Args:
            snapshot: The state of the links.
            group: A group whose receivers are all reachable.

        Returns:
            The tree, not yet pruned.

        Raises:
            InputError: If `grow` gave no tree for the group, or one with a link that is not up.
        """
        tree = self.grow(snapshot, group)
        is_built_in = type(self).__module__.startswith("rllib_m4mr.")
        if is_built_in:
            return tree
        if not isinstance(tree, Tree) or tree.group != group:
            name = type(self).__name__
            raise InputError(f"{name}.grow gave {tree!r:.80}. Return Tree(group, links).")
        tree.pruned().parent_link(snapshot)  # This raises for a link that is unknown or down.
        return tree

    @abstractmethod
    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Finds a tree. This is the one method that a subclass must write.

        Args:
            snapshot: The state of the links. Use only those that are up.
            group: A group whose receivers are all known to be reachable.

        Returns:
            A tree for the group. It may have branches that lead to no receiver.
        """
