"""A stream: a multicast group with a rate and a lifetime."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.topology import Topology


@dataclass(frozen=True)
class Stream:
    """A multicast group that sends at a steady rate for some steps of a trace.

    Attributes:
        name: What results and messages call it.
        source: The name of the sending node.
        receivers: The names of the receiving nodes. Repeats are dropped.
        rate_mbps: The rate at which it sends.
        start: Its first step, counted from 0.
        end: The first step without it, or None if it runs to the end.
        reserved: Whether its rate is set aside on every link that it uses. Such a stream is
            admitted at its full rate or refused.
        priority: Among reserved streams, a higher one may displace a lower one.
        max_delay_ms: A bound on the delay of the path to each receiver, or None.

    Raises:
        InputError: If there is no receiver, the source is among them, or a number is out of range.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> stream = m4mr.Stream("tv", "12", ["2", "4"], rate_mbps=2, start=1, end=3)
        >>> [stream.runs_at(step) for step in range(4)]
        [False, True, True, False]
    """

    name: str
    source: str
    receivers: Sequence[str]
    rate_mbps: float
    start: int = 0
    end: int | None = None
    reserved: bool = False
    priority: int = 0
    max_delay_ms: float | None = None

    def __post_init__(self) -> None:
        try:
            group = Group(self.source, self.receivers)
            self._check_numbers()
        except InputError as error:
            raise InputError(f"Stream {self.name!r}: {error}") from None
        object.__setattr__(self, "source", group.source)
        object.__setattr__(self, "receivers", group.receivers)

    def runs_at(self, step: int) -> bool:
        """Says whether the stream sends at a step.

        Args:
            step: The step's number, counted from 0.

        Returns:
            Whether it has started by then, and not yet ended.
        """
        return self.start <= step and (self.end is None or step < self.end)

    def check_nodes(self, topology: Topology) -> None:
        """Checks that the source and the receivers are in a network.

        Args:
            topology: The network.

        Raises:
            InputError: If one of them is not among its nodes.
        """
        for node in (self.source, *self.receivers):
            if node not in topology.node_index:
                raise InputError(
                    f"Stream {self.name!r}: {node!r} is not a node of the network. "
                    f"{suggest(node, topology.nodes)}"
                )

    def _check_numbers(self) -> None:
        check_rate(self.rate_mbps)
        if not isinstance(self.start, Integral) or self.start < 0:
            raise InputError(f"start is {self.start!r}. Give a step's number, counted from 0.")
        if self.end is not None and not (isinstance(self.end, Integral) and self.end > self.start):
            raise InputError(
                f"end is {self.end!r}. Give the first step without it, after start {self.start}."
            )
        if not isinstance(self.priority, Integral):
            raise InputError(f"priority is {self.priority!r}. Give a whole number.")
        if self.max_delay_ms is not None:
            check_delay_bound(self.max_delay_ms)


def check_rate(rate_mbps: float) -> None:
    """Raises `InputError` unless `rate_mbps` is a finite number above 0."""
    if not (isinstance(rate_mbps, Real) and 0 < rate_mbps < math.inf):
        raise InputError(f"rate_mbps is {rate_mbps!r}. Give a finite number above 0.")


def check_delay_bound(max_delay_ms: float) -> None:
    """Raises `InputError` unless `max_delay_ms` is a finite number, 0 or more."""
    if not (isinstance(max_delay_ms, Real) and 0 <= max_delay_ms < math.inf):
        raise InputError(f"max_delay_ms is {max_delay_ms!r}. Give a finite number, 0 or more.")
