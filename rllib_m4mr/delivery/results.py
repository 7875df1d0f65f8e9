"""The results of a replay: for one step, for one method, and for all methods."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field

from rllib_m4mr.envs import Stream, Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.problem.topology import Link


@dataclass(frozen=True)
class ReplayStep:
    """What one method did at one step of a replay.

    Traffic is counted at the receivers: a stream's rate for each of them.

    Attributes:
        time: The step's label in the trace.
        trees: The (parent, child) links of each stream that is carried, by the stream's name.
        refused: Why each of the other running streams is not carried, by its name.
        wanted_mbps: The traffic that should have arrived.
        lost_mbps: The traffic that did not, refused streams included.
        refused_mbps: The traffic of the streams not carried.
        moves: How many of the streams that were already running changed their tree.
        delay_ms: The delay from the source, summed over the receivers reached.
        reached: The number of those receivers.
    """

    time: str
    trees: dict[str, tuple[Link, ...]]
    refused: dict[str, str]
    wanted_mbps: float = 0.0
    lost_mbps: float = 0.0
    refused_mbps: float = 0.0
    moves: int = 0
    delay_ms: float = 0.0
    reached: int = 0

    @property
    def loss(self) -> float:
        """The share of this step's traffic that did not arrive."""
        return self.lost_mbps / (self.wanted_mbps or 1)


@dataclass(frozen=True)
class Delivery:
    """What one method delivered over a whole replay.

    Attributes:
        method: The method's name.
        steps: A record of each step of the trace, with its `time`, its `loss`, the `trees` of the
            streams carried, and why the others were `refused`.
        uses: The load offered to each direction of each link, by the streams and the background
            together, as a share of its capacity. The shape is that of `Trace.load_mbps`.
        fallbacks: How many of this method's trees would have broken a reservation or a delay
            bound, so that another stood in: a `priced` tree, or under a `StreamRouter` the one
            that the stream had, if any.
        seconds: The processor time that the run took.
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
        """The number of changes of tree, for each running stream and step."""
        return self._total("moves") / (self._stream_steps() or 1)

    @property
    def ms_per_review(self) -> float:
        """The processor time in milliseconds, for each running stream and step."""
        return 1000 * self.seconds / (self._stream_steps() or 1)

    @property
    def delay_ms(self) -> float:
        """The mean delay from a source to a receiver."""
        return self._total("delay_ms") / (self._total("reached") or 1)

    @property
    def links(self) -> float:
        """The mean number of links in a tree."""
        sizes = [len(tree) for step in self.steps for tree in step.trees.values()]
        return sum(sizes) / (len(sizes) or 1)

    def figures(self) -> dict[str, float]:
        """Returns the run's summary figures by name, as `replay.json` holds them."""
        names = ("loss", "refused", "moves", "delay_ms", "links", "fallbacks", "seconds")
        return {name: getattr(self, name) for name in names}

    def json_lines(self) -> Iterator[str]:
        """Yields a line of JSON for each step, as `steps.jsonl` holds them."""
        for step in self.steps:
            record = {
                "time": step.time,
                "trees": step.trees,
                "refused": step.refused,
                "method": self.method,
                "loss": step.loss,
                "moves": step.moves,
            }
            yield json.dumps(record)

    def _stream_steps(self) -> int:
        return sum(len(step.trees) + len(step.refused) for step in self.steps)

    def _total(self, name: str) -> float:
        return sum(getattr(step, name) for step in self.steps)


@dataclass(frozen=True)
class Replay:
    """The result of `replay`: the same streams over the same trace, for each method.

    Attributes:
        description: One sentence on the network, the streams and the number of steps.
        trace: The trace that was played.
        streams: The streams that were played.
        methods: What each method delivered, by its name, in the order asked for.
        notes: What a reader of the figures should know, such as streams that were left out.
    """

    description: str
    trace: Trace
    streams: list[Stream] = field(repr=False)
    methods: dict[str, Delivery]
    notes: list[str]
