"""What a replay found."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field

from rllib_m4mr.envs import Stream, Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.problem.topology import Link


@dataclass(frozen=True)
class ReplayStep:
    """`trees` are of the streams carried, and `refused` says why each of the others is not.

    Traffic is counted at the receivers: a stream's rate for each of them.
    """

    time: str
    trees: dict[str, tuple[Link, ...]]
    refused: dict[str, str]
    wanted_mbps: float = 0.0
    lost_mbps: float = 0.0
    refused_mbps: float = 0.0
    moves: int = 0
    delay_ms: float = 0.0  # Summed over the receivers reached.
    reached: int = 0

    @property
    def loss(self) -> float:
        return self.lost_mbps / (self.wanted_mbps or 1)


@dataclass(frozen=True)
class Delivery:
    """One method's run. `uses` is the streams' and the background's, indexed [step, way].

    `fallbacks` counts the priced trees that stood in for a router's, which broke a guarantee.
    """

    method: str
    steps: list[ReplayStep] = field(repr=False)
    uses: Floats = field(repr=False)
    fallbacks: int
    seconds: float

    @property
    def loss(self) -> float:
        """The share of the traffic that did not arrive, refused streams included."""
        return self._total("lost_mbps") / (self._total("wanted_mbps") or 1)

    @property
    def refused(self) -> float:
        """The share of the traffic that was in streams not carried."""
        return self._total("refused_mbps") / (self._total("wanted_mbps") or 1)

    @property
    def moves(self) -> float:
        """For each stream and step."""
        running = sum(len(step.trees) + len(step.refused) for step in self.steps)
        return self._total("moves") / (running or 1)

    @property
    def delay_ms(self) -> float:
        """The mean from a source to a receiver."""
        return self._total("delay_ms") / (self._total("reached") or 1)

    @property
    def links(self) -> float:
        """In the mean tree."""
        sizes = [len(tree) for step in self.steps for tree in step.trees.values()]
        return sum(sizes) / (len(sizes) or 1)

    def figures(self) -> dict[str, float]:
        names = ("loss", "refused", "moves", "delay_ms", "links", "fallbacks", "seconds")
        return {name: getattr(self, name) for name in names}

    def json_lines(self) -> Iterator[str]:
        for step in self.steps:
            figures = {"method": self.method, "loss": step.loss, "moves": step.moves}
            yield json.dumps(
                {"time": step.time, "trees": step.trees, "refused": step.refused, **figures}
            )

    def _total(self, name: str) -> float:
        return sum(getattr(step, name) for step in self.steps)


@dataclass(frozen=True)
class Replay:
    """`methods` are in the order asked for."""

    description: str
    trace: Trace
    streams: list[Stream] = field(repr=False)
    methods: dict[str, Delivery]
    notes: list[str]
