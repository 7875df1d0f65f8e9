"""What the lab is asked to do, and how it fails."""

from pathlib import Path

from rllib_m4mr.settings import Settings


class LabError(RuntimeError):
    """The lab itself went wrong, not its input."""


class Plan(Settings):
    """The options of `m4mr lab`. None leaves the choice to the lab."""

    scenario: str = "deliver"
    topology: str | None = None
    snapshots: Path | None = None
    snapshot: str | None = None
    source: str | None = None
    receivers: tuple[str, ...] = ()
    method: str | None = None
    policy: Path | None = None
    packets: int = 500
