"""What is known of one link: its capacity, spare bandwidth, delay and loss."""

from dataclasses import dataclass

from rllib_m4mr.collectors.recording.measurement import MAX_LOSS_ROUNDS

DEFAULT_DELAY_MS = 1.0
# Loss below this is put down to noise.
MIN_LOSS = 0.002
# A counter that is read late looks like loss for one round, so loss must last this many.
MIN_LOSSY_ROUNDS = 3


@dataclass
class LinkFigures:
    """The figures of a link, which its two arcs share. A measured one is None until it is known.

    Attributes:
        capacity_mbps: The link's capacity.
        expected_delay_ms: The topology's delay, or a default.
        bw_mbps: The measured spare bandwidth.
        delay_ms: The measured one-way delay.
        loss: The measured share of packets lost.
        uncongested_rounds: For how many rounds in a row neither arc has been congested.
        lossy_rounds: For how many rounds in a row the loss has been at least `MIN_LOSS`.
    """

    capacity_mbps: float
    expected_delay_ms: float = DEFAULT_DELAY_MS
    bw_mbps: float | None = None
    delay_ms: float | None = None
    loss: float | None = None
    uncongested_rounds: int = MAX_LOSS_ROUNDS
    lossy_rounds: int = 0

    @property
    def routing_delay_ms(self) -> float:
        """The delay to route by: the measured one, or until then the expected one."""
        return self.expected_delay_ms if self.delay_ms is None else self.delay_ms

    @property
    def steady_loss(self) -> float:
        """The loss, if it has lasted and congestion can't explain it. Otherwise 0."""
        if self.uncongested_rounds >= MAX_LOSS_ROUNDS and self.lossy_rounds >= MIN_LOSSY_ROUNDS:
            return self.loss or 0.0
        return 0.0

    def add_loss_reading(self, loss: float) -> None:
        """Take in one round's measured loss."""
        self.loss = loss
        self.lossy_rounds = self.lossy_rounds + 1 if loss >= MIN_LOSS else 0

    def fix(self, bw_mbps: float, delay_ms: float, loss: float) -> None:
        """Take figures that are given and not measured. Such loss counts as lasting."""
        self.bw_mbps = bw_mbps
        self.delay_ms = delay_ms
        self.loss = loss
        self.lossy_rounds = MIN_LOSSY_ROUNDS if loss >= MIN_LOSS else 0

    def clear_readings(self) -> None:
        """Forget the measured bandwidth, delay and loss."""
        self.bw_mbps = None
        self.delay_ms = None
        self.loss = None
