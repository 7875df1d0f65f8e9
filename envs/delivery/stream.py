"""A group with a rate and a lifetime."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.topology import Topology


@dataclass(frozen=True)
class Stream:
    """`start` and `end` count steps from 0, and `end` is the first step without it.

    A `reserved` stream is carried at its full rate or refused. Among those, a higher `priority`
    wins. `max_delay_ms` bounds the path to each receiver.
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
        for field, value in (("source", group.source), ("receivers", group.receivers)):
            object.__setattr__(self, field, value)

    def runs_at(self, step: int) -> bool:
        return self.start <= step and (self.end is None or step < self.end)

    def check_nodes(self, topology: Topology) -> None:
        for node in (self.source, *self.receivers):
            if node not in topology.node_index:
                raise InputError(
                    f"Stream {self.name!r}: {node!r} is not a node of the network. "
                    f"{suggest(node, topology.nodes)}"
                )

    def _check_numbers(self) -> None:
        if not isinstance(self.rate_mbps, Real) or not 0 < self.rate_mbps < math.inf:
            raise InputError(f"rate_mbps is {self.rate_mbps!r}. Give a finite number above 0.")
        if not isinstance(self.start, Integral) or self.start < 0:
            raise InputError(f"start is {self.start!r}. Give a step's number, counted from 0.")
        if self.end is not None and not (isinstance(self.end, Integral) and self.end > self.start):
            raise InputError(
                f"end is {self.end!r}. Give the first step without it, after start {self.start}."
            )
        if not isinstance(self.priority, Integral):
            raise InputError(f"priority is {self.priority!r}. Give a whole number.")
        bound = self.max_delay_ms
        if bound is not None and not (isinstance(bound, Real) and 0 <= bound < math.inf):
            raise InputError(f"max_delay_ms is {bound!r}. Give a finite number, 0 or more.")
