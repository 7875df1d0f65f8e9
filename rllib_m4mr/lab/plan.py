"""What the lab is asked to build, and how it fails."""

import math
from pathlib import Path
from typing import Any

from pydantic import Field

from rllib_m4mr.controller.config import FileUnits
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.settings import Settings


class LabError(RuntimeError):
    """The lab itself went wrong, not its input."""


class LabPlan(Settings):
    """None leaves the choice to the lab. `controller` adds sections to the controller's config."""

    topology: str | None = None
    snapshots: Path | None = None
    snapshot: str | None = None
    units: FileUnits = FileUnits()
    source: str | None = None
    receivers: tuple[str, ...] = ()
    method: str | None = None
    policy: Path | None = None
    loss: tuple[str, ...] = ()
    controller: dict[str, Any] = Field(default_factory=dict)


def parse_losses(options: tuple[str, ...], topology: Topology) -> dict[Link, float]:
    """From `SHARE` for every link and `U,V=SHARE` for one. The later of two wins."""
    losses: dict[Link, float] = {}
    for option in options:
        ends, _, share = option.rpartition("=")
        try:
            loss = float(share)
        except ValueError:
            loss = math.nan
        if not 0 <= loss <= 1:
            raise InputError(f"--loss {option}: give a share from 0 to 1, as 0.01 or U,V=0.01.")
        u, _, v = (part.strip() for part in ends.partition(","))
        if ends and (u, v) not in topology.link_index:
            raise InputError(f"--loss {option}: there is no such link. Name its ends as U,V.")
        links = [topology.links[topology.link_index[u, v]]] if ends else topology.links
        losses |= dict.fromkeys(links, loss)
    return losses
