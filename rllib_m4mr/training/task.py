"""What to learn: a group, or random ones, and snapshots split three ways. Needs no Ray."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors import simulate
from rllib_m4mr.collectors.formats.snapshot_files import as_snapshots
from rllib_m4mr.collectors.simulation.random_networks import generated_snapshots
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace, random_group
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.remix import remixed
from rllib_m4mr.training.trace_task import TraceTask, load_trace_task

SIMULATED_SNAPSHOTS = 1200
VALIDATE_ONE_IN = 8
TEST_SHARE = 0.2
MIN_REQUESTS = 256  # With fewer, the best checkpoint is mostly the luckiest.
MAX_VALIDATION_SNAPSHOTS = 512
TRAINING_POOL = 8192
MAX_POOL_READINGS = 2_000_000

Request = tuple[Snapshot, Group]


@dataclass(frozen=True, repr=False)
class Task:
    """With no `group`, every episode has a random one.

    `validation` chooses the checkpoint, and `test` judges it afterwards. Where there are too few
    snapshots to hold any back, `validation` is `train`.
    """

    train: Sequence[Snapshot]
    validation: Sequence[Snapshot]
    test: Sequence[Snapshot]
    group: Group | None
    for_streams = False

    @classmethod
    def split(
        cls, snapshots: Sequence[Snapshot], group: Group | None, hold_out_test: bool = False
    ) -> "Task":
        """The test is the last fifth, and validation a seeded eighth of the rest."""
        usable = _usable(snapshots, group)
        if not usable:
            if group and snapshots:
                group.check(snapshots[0])
            raise InputError("No snapshot has a working link. Give one that does.")
        if any(snapshot.topology != usable[0].topology for snapshot in usable):
            raise InputError("The snapshots are of several topologies. Give those of one.")
        if hold_out_test and len(usable) < 2:
            raise InputError("There is one usable snapshot, so none can be held out. Give more.")
        kept = len(usable) - hold_out_test * math.ceil(TEST_SHARE * len(usable))
        held = min(kept // VALIDATE_ONE_IN, MAX_VALIDATION_SNAPSHOTS)
        chosen = set(np.random.default_rng(0).permutation(kept)[:held].tolist())
        train = [usable[index] for index in range(kept) if index not in chosen]
        validation = [usable[index] for index in sorted(chosen)] or train
        return cls(train, validation, usable[kept:], group)

    @property
    def topology(self) -> Topology:
        return self.train[0].topology

    @property
    def validates_on_training(self) -> bool:
        return self.validation is self.train

    def training_pool(self, recipe: Recipe) -> list[Snapshot]:
        """The training snapshots, repeated and remixed in the recipe's proportion."""
        size = min(TRAINING_POOL, MAX_POOL_READINGS // len(self.topology.links))
        if not recipe.remix or len(self.train) >= size:
            return list(self.train)
        mixes = remixed(self.train, round(recipe.remix * size), np.random.default_rng(recipe.seed))
        return [*self.train] * max(1, (size - len(mixes)) // len(self.train)) + mixes

    def requests(self, snapshots: Sequence[Snapshot], recipe: Recipe) -> list[Request]:
        """The task's group on each snapshot, or several seeded random ones."""
        if self.group:
            return [(snapshot, self.group) for snapshot in snapshots]
        rng = np.random.default_rng(0)
        return [
            (snapshot, random_group(snapshot, *recipe.receivers, rng))
            for snapshot in snapshots
            for _ in range(math.ceil(MIN_REQUESTS / len(snapshots)))
        ]

    def validation_requests(self, recipe: Recipe) -> list[Request]:
        """A few held-out snapshots for one group are topped up with remixes of themselves."""
        snapshots, lacking = list(self.validation), MIN_REQUESTS - len(self.validation)
        if self.group and lacking > 0 and not self.validates_on_training:
            snapshots += _usable(remixed(snapshots, lacking, np.random.default_rng(0)), self.group)
        return self.requests(snapshots, recipe)

    def fingerprint(self) -> str:
        """Tells a resumed run whether it was given the same group and readings."""
        group = self.group and (self.group.source, sorted(self.group.receivers))
        digest = hashlib.sha256(repr((group, self.topology.links)).encode())
        for s in (*self.train, *self.validation, *self.test):
            # In single precision, so that a simulation's last digits may differ between machines.
            digest.update(np.array([s.bw_mbps, s.delay_ms, s.loss, s.up], "<f4").tobytes())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Task({len(self.train)} training snapshots, {self.group or 'random groups'})"

    def __deepcopy__(self, memo: object) -> "Task":
        # RLlib copies its config often, and a task is large and never changes.
        return self


class GeneratedTask(Task):
    """Random groups on generated networks. No network is in more than one of the three sets."""

    def training_pool(self, recipe: Recipe) -> list[Snapshot]:
        return list(self.train)

    def __reduce__(self) -> tuple[object, tuple[()]]:
        # Making it again is cheaper than a copy in every checkpoint.
        return generated_task, ()


AnyTask = Task | TraceTask


@cache
def generated_task() -> GeneratedTask:
    train = generated_snapshots(600, 20, (6, 100), seed=0)
    validation, test = (generated_snapshots(128, 8, (10, 100), seed) for seed in (1, 2))
    return GeneratedTask(train, validation, test, None)


def load_task(
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    hold_out_test: bool = False,
    recipe: Recipe | None = None,
) -> Task:
    """From measured snapshots, or else from simulated traffic on `topology`, by default `paper`.

    Given none of the three, a `recipe` whose model fits any topology gets generated networks.
    """
    universal = recipe and recipe.fits_any_topology
    if universal and snapshots is None and topology is None and group is None:
        return generated_task()
    if snapshots is not None and topology is not None:
        raise InputError("--snapshots and --topology are alternatives. Give one.")
    if snapshots is None:
        snapshots = simulate("paper" if topology is None else topology, SIMULATED_SNAPSHOTS)
    return Task.split(as_snapshots(snapshots), group, hold_out_test)


def task_for(
    recipe: Recipe,
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
    hold_out_test: bool = False,
) -> AnyTask:
    """Traces for the forecast model, and snapshots for the others."""
    if recipe.for_streams:
        if snapshots is not None or topology is not None or group is not None:
            raise InputError(
                "This recipe learns from a trace, with random streams. Leave out --snapshots, "
                "--topology, --source and --receivers; `m4mr simulate --trace` makes a trace."
            )
        return load_trace_task(trace, hold_out_test)
    if trace is not None:
        raise InputError("--trace is for a policy for streams. Give the recipe or grid `delivery`.")
    return load_task(
        snapshots=snapshots,
        topology=topology,
        group=group,
        hold_out_test=hold_out_test,
        recipe=recipe,
    )


def _usable(snapshots: Sequence[Snapshot], group: Group | None) -> list[Snapshot]:
    return [s for s in snapshots if s.up.any() and not (group and group.unreachable(s))]
