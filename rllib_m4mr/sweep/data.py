"""A sweep's training data: loading it, describing it, and checking it again on resuming."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs import Group, Snapshot, Topology, Trace
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.sweep.record import SweepRecord
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, GeneratedTask, Task, load_task_for_recipe
from rllib_m4mr.training.trace_task import TraceTask


class ResumeConflict(NamedTuple):
    """An argument that contradicts the sweep being resumed, in words for an error message.

    Attributes:
        difference: What the stored sweep began with, such as "another group".
        arguments: The command-line arguments to leave out.
    """

    difference: str
    arguments: str


@dataclass(frozen=True)
class DataArguments:
    """The arguments of `run_sweep` that name the training data. Each is None if left out.

    Attributes:
        snapshots: Measured snapshots, or their path.
        topology: The network to simulate traffic on, or its name or path.
        group: The one multicast group to learn.
        trace: A trace or a log of load, or its path.
    """

    snapshots: str | Path | Sequence[Snapshot] | None
    topology: str | Path | Topology | None
    group: Group | None
    trace: str | Path | Trace | None

    def load_task(self, recipe: Recipe, hold_out: bool) -> AnyTask:
        """Loads the data and splits it for training, validation and testing.

        With simulated traffic on the paper's network, the group defaults to the paper's, unless
        the recipe's model fits any topology.

        Args:
            recipe: The sweep's base recipe, which decides the kind of data needed.
            hold_out: Whether to keep snapshots out of training, for validation and testing.

        Returns:
            The task that every trial trains on.

        Raises:
            InputError: If the data can't be read, or doesn't suit the recipe.
        """
        group = self.group
        is_simulated = self.snapshots is None and self.trace is None
        simulates_paper = is_simulated and self.topology in (None, "paper")
        if group is None and simulates_paper and not recipe.fits_any_topology:
            group = PAPER_GROUP
        return self._load_task_for_group(recipe, group, hold_out)

    def describe_origin(self, task: AnyTask) -> str:
        """Says where the data came from, such as "simulated traffic on paper".

        Args:
            task: The task that was loaded from these arguments.

        Returns:
            A short phrase for the sweep's record and report.
        """
        if isinstance(task, TraceTask):
            return task.whole.topology.name if task.whole else "generated traces"
        if isinstance(task, GeneratedTask):
            return "generated networks"
        source = self.trace or self.snapshots or self.topology
        name = Path(source).name if isinstance(source, str | Path) else task.topology.name
        return name if self.snapshots or self.trace else f"simulated traffic on {name}"

    def find_conflict(self, stored_task: AnyTask, recipe: Recipe) -> ResumeConflict | None:
        """Compares these arguments with the data of a sweep that is being resumed.

        Args:
            stored_task: The task read from the sweep's folder.
            recipe: The sweep's base recipe.

        Returns:
            The first conflict, or None. An argument that was left out never conflicts.
        """
        stored_group = stored_task.group if isinstance(stored_task, Task) else None
        if self.group and not _has_same_members(self.group, stored_group):
            return ResumeConflict("another group", "--source and --receivers")
        if not (self.snapshots or self.topology or self.trace):
            return None
        task = self._load_task_for_group(recipe, stored_group, hold_out=bool(stored_task.test))
        if task.fingerprint(recipe) == stored_task.fingerprint(recipe):
            return None
        if self.trace:
            return ResumeConflict("another trace", "--trace")
        return ResumeConflict("other snapshots", "--snapshots and --topology")

    def _load_task_for_group(self, recipe: Recipe, group: Group | None, hold_out: bool) -> AnyTask:
        task = load_task_for_recipe(
            recipe,
            snapshots=self.snapshots,
            topology=self.topology,
            group=group,
            trace=self.trace,
            hold_out_test=hold_out,
        )
        if hold_out or isinstance(task, TraceTask | GeneratedTask) or task.validates_on_training:
            return task
        # Nothing is to be held out, so the validation snapshots rejoin the training set.
        all_snapshots = [*task.train, *task.validation]
        return Task(train=all_snapshots, validation=all_snapshots, test=[], group=group)


def describe_sweep(record: SweepRecord, task: AnyTask) -> str:
    """Summarises a sweep for the console and the report.

    Args:
        record: The sweep's record.
        task: The data that its trials train on.

    Returns:
        A sentence or two with the number of trials, the data's origin and the size of each split.
    """
    trials = counted(len(record.trials), "trial")
    origin = record.data.origin
    if isinstance(task, TraceTask):
        return (
            f"{trials} for streams, from {origin}: {_count_steps(task.train):,} training, "
            f"{_count_steps(task.validation):,} validation and "
            f"{_count_steps(task.test):,} test steps."
        )
    group = f"group {task.group}" if task.group else "random groups"
    if not task.test:
        return (
            f"{trials} for {group}, from {origin}: {len(task.train)} snapshots. "
            "None is held out, so every figure is on snapshots seen in training."
        )
    description = (
        f"{trials} for {group}, from {origin}: {len(task.train):,} training, "
        f"{len(task.validation):,} validation and {len(task.test):,} test snapshots."
    )
    if task.validates_on_training:
        description += (
            " Too few were given to set validation apart, so it is on the training snapshots."
        )
    return description


def _has_same_members(group: Group, other: Group | None) -> bool:
    if other is None:
        return False
    return group.source == other.source and set(group.receivers) == set(other.receivers)


def _count_steps(traces: Sequence[Trace]) -> int:
    return sum(len(trace) for trace in traces)
