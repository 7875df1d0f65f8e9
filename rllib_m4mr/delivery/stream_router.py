"""The base class of a user's router for streams, and loading one by its name."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from rllib_m4mr.delivery.review import StreamReview
from rllib_m4mr.envs import InputError, Tree
from rllib_m4mr.envs.plugins import describe_error, is_plugin, load_plugin
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.routing import Router


class StreamRouter(ABC):
    """A method of choosing trees for streams that share a network over time.

    Subclass this and write `choose_tree`. `replay` and the controller call it for each running
    stream at each step, and the stream takes the tree that it returns, however small the gain. Only
    a tree that would break a reservation, a delay bound or a drain is turned down.

    One object routes the whole run, so it may keep state. A class that is named as `module:name`
    is made with no arguments.

    Example:
        This router sends each stream over the arcs that the other streams use least.

        >>> import numpy as np
        >>> import rllib_m4mr as m4mr
        >>> class Spread(m4mr.StreamRouter):
        ...     def choose_tree(self, review):
        ...         return review.tree or review.cheapest_tree(1 + review.streams_mbps)
        >>> triangle = m4mr.Topology.from_links([("a", "b"), ("b", "c"), ("a", "c")])
        >>> trace = m4mr.Trace(triangle, capacity_mbps=100, delay_ms=1, load_mbps=np.zeros((4, 6)))
        >>> streams = [m4mr.Stream(name, "a", ["b"], rate_mbps=60) for name in ("tv1", "tv2")]
        >>> m4mr.replay(trace, streams, methods=[Spread()]).methods["Spread"].steps[0].trees
        {'tv1': (('a', 'b'),), 'tv2': (('a', 'c'), ('c', 'b'))}
    """

    @abstractmethod
    def choose_tree(self, review: StreamReview) -> Tree | Iterable[Link]:
        """Chooses one stream's tree for the coming step.

        Args:
            review: The stream, the other streams, and each arc's capacity and past load.

        Returns:
            A `Tree`, or its links as pairs of node names in any order and direction. Repeats, and
                branches that lead to no receiver, are dropped. Return `review.tree` to stay.
        """


def names_stream_router(method: str | None) -> bool:
    """Returns whether a method is a user's `StreamRouter`. It imports the user's code to see.

    Raises:
        InputError: If the method is `module:name`, and that is missing or is no kind of router.
    """
    if method is None or not is_plugin(method):
        return False
    plugin = load_plugin(method)
    if not (isinstance(plugin, type) and issubclass(plugin, Router | StreamRouter)):
        raise InputError(
            f"{method} is not a subclass of rllib_m4mr.Router or rllib_m4mr.StreamRouter. "
            "Make it one."
        )
    return issubclass(plugin, StreamRouter)


def stream_router_class(method: str) -> type[StreamRouter]:
    """Imports a user's `StreamRouter`, which `method` names as `module:name`.

    Raises:
        InputError: If it can't be imported, or lacks `choose_tree`.
    """
    router_type = load_plugin(method, StreamRouter)
    if "choose_tree" in router_type.__abstractmethods__:
        raise InputError(f"{method} chooses no trees. Write `choose_tree(self, review)`.")
    return router_type


def make_stream_router(method: str) -> StreamRouter:
    """Imports and makes a user's `StreamRouter`, which `method` names as `module:name`.

    Raises:
        InputError: If it can't be imported, or its constructor fails.
    """
    router_type = stream_router_class(method)
    try:
        return router_type()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Making {method} with no arguments raised {describe_error(error)}"
        ) from error
