"""The sections that say how trees are chosen, and from which files."""

from pathlib import Path

from pydantic import Field, field_validator

from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import EQUAL_WEIGHTS, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing.registry import METHODS, STREAM_METHODS
from rllib_m4mr.settings import Settings


class LinkStateConfig(Settings):
    """The `link_state` section: a stored snapshot to route on, in place of measurements.

    Attributes:
        file: A file of snapshots.
        snapshot: The label of the one to use. None takes the last.
    """

    file: Path
    snapshot: str | None = None


class FileUnits(Settings):
    """The `units` section: how to read the files that `topology` and `link_state` name.

    Attributes:
        bw: The unit of bandwidths that the file gives without one.
        delay: The same for delays.
        loss: The same for losses.
        columns: Which column holds what.
        bad_readings: Whether to `stop` at a bad reading or `skip` it.
    """

    bw: str | None = None
    delay: str | None = None
    loss: str | None = None
    columns: dict[str, str] | str | None = None
    bad_readings: str | None = None

    def to_hints(self) -> Hints:
        """Convert the section to the form that the file readers take."""
        return Hints(
            bw=self.bw,
            delay=self.delay,
            loss=self.loss,
            columns=self.columns,
            bad_readings=self.bad_readings,
            interface="config",
        )


class ReservationsConfig(Settings):
    """The `reservations` section: how switches keep other traffic from crowding reserved streams.

    Attributes:
        police: Whether meters hold other traffic to what reservations leave on each arc.
        queue: The output queue for reserved streams, which the switches must have set up.
        dscp: The DSCP that reserved streams are given at their first switch.
    """

    police: bool = True
    queue: int | None = Field(default=None, ge=0, lt=2**32 - 1)
    dscp: int | None = Field(default=None, ge=0, le=63)


class RoutingConfig(Settings):
    """The `routing` section: how trees are chosen, and when they are replaced.

    Attributes:
        method: A router's name. See `ControllerConfig.method` for what None means.
        policy: An exported policy or a checkpoint folder. None uses the packaged policy.
        weights: The score's weights for bandwidth, delay and loss.
        reroute_gain: The gain in score that a re-route must exceed.
        hold_s: How long a tree is kept before a better one may replace it.
        protect: Whether to install detours, which a switch takes by itself when a link fails.
        timeout_s: How long a user's `StreamRouter` may take to choose all the streams' trees.
    """

    method: str | None = None
    policy: Path | None = None
    weights: tuple[float, float, float] = EQUAL_WEIGHTS
    reroute_gain: float = Field(default=0.1, ge=0)
    hold_s: float = Field(default=10.0, ge=0)
    protect: bool = False
    timeout_s: float = Field(default=5.0, gt=0, le=3600)

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str | None) -> str | None:
        built_in = [*STREAM_METHODS, *METHODS]
        if method is not None and method not in built_in and not is_plugin(method):
            raise ValueError(f"There is no such method. {suggest(method, built_in)}")
        return method

    @field_validator("weights")
    @classmethod
    def _check_weights(cls, weights: tuple[float, float, float]) -> tuple[float, float, float]:
        return Weights.parse(weights)
