"""The description of a lab to build, and the error that a lab raises."""

import math
from pathlib import Path
from typing import Any

from pydantic import Field

from rllib_m4mr.controller.config import FileUnits
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.settings import Settings


class LabError(RuntimeError):
    """A failure of the lab itself, and not of its input."""


class LabPlan(Settings):
    """What a lab is to emulate, and how its controller routes.

    Attributes:
        topology: A topology's name or file. The default is that of `snapshots`, or else "paper".
        snapshots: A file of snapshots. The controller then routes on one, and measures nothing.
        snapshot: That snapshot's label. The default is the last.
        units: How to read those files.
        source: The group's source. By default the lab chooses a group.
        receivers: The group's receivers, if `source` is given.
        method: The router's name. By default the controller chooses.
        policy: A policy file or a checkpoint. The default is the packaged policy.
        loss: Random loss to impose, as `parse_losses` takes it.
        controller: Further sections for the controller's config.
    """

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
    """Parses the values of `--loss`.

    Args:
        options: Each is `SHARE` for every link, or `U,V=SHARE` for one. A later one overrides an
            earlier one.
        topology: The network whose links they name.

    Returns:
        The share of frames to drop, for each link that an option covers.

    Raises:
        InputError: If a share is not a number from 0 to 1, or a link does not exist.
    """
    losses: dict[Link, float] = {}
    for option in options:
        ends, _, share = option.rpartition("=")
        try:
            loss = float(share)
        except ValueError:
            loss = math.nan
        if not 0 <= loss <= 1:
            raise InputError(f"--loss {option}: give a share from 0 to 1, as 0.01 or U,V=0.01.")
        if not ends:
            losses |= dict.fromkeys(topology.links, loss)
            continue
        u, _, v = ends.partition(",")
        index = topology.link_index.get((u.strip(), v.strip()))
        if index is None:
            raise InputError(f"--loss {option}: there is no such link. Name its ends as U,V.")
        losses[topology.links[index]] = loss
    return losses
