"""What a sweep learns from: loading it, naming it, and checking it again on resuming."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs import Group, Snapshot, Topology, Trace
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.sweep.record import SweepRecord
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, GeneratedTask, Task, task_for
from rllib_m4mr.training.trace_task import TraceTask


@dataclass(frozen=True)
class GivenData:
    snapshots: str | Path | Sequence[Snapshot] | None
    topology: str | Path | Topology | None
    group: Group | None
    trace: str | Path | Trace | None

    def task(self, recipe: Recipe, hold_out: bool) -> AnyTask:
        on_paper = self.snapshots is None and self.topology in (None, "paper")
        usual = PAPER_GROUP if on_paper and not recipe.fits_any_topology else None
        return self._task(recipe, self.group or usual, hold_out)

    def origin(self, task: AnyTask) -> str:
        given = self.trace or self.snapshots or self.topology
        if isinstance(task, TraceTask):
            return task.whole.topology.name if task.whole else "generated traces"
        if isinstance(task, GeneratedTask):
            return "generated networks"
        name = Path(given).name if isinstance(given, str | Path) else task.topology.name
        return name if self.snapshots else f"simulated traffic on {name}"

    def difference(self, stored: AnyTask, recipe: Recipe) -> tuple[str, str] | None:
        """How what was given differs from a stored sweep's, and the options that said so."""

        def members(each: Group | None) -> object:
            return each and (each.source, set(each.receivers))

        group = stored.group if isinstance(stored, Task) else None
        if self.group and members(self.group) != members(group):
            return "another group", "--source and --receivers"
        if self.snapshots or self.topology or self.trace:
            given = self._task(recipe, group, bool(stored.test))
            if given.fingerprint() != stored.fingerprint():
                on_traces = "another trace", "--trace"
                return (
                    on_traces if self.trace else ("other snapshots", "--snapshots and --topology")
                )
        return None

    def _task(self, recipe: Recipe, group: Group | None, hold_out: bool) -> AnyTask:
        task = task_for(recipe, **vars(replace(self, group=group)), hold_out_test=hold_out)
        if hold_out or isinstance(task, TraceTask | GeneratedTask) or task.validates_on_training:
            return task
        everything = [*task.train, *task.validation]
        return Task(train=everything, validation=everything, test=[], group=group)


def summary(record: SweepRecord, task: AnyTask) -> str:
    trials = counted(len(record.trials), "trial")
    if isinstance(task, TraceTask):
        train, validation, test = (
            sum(map(len, s)) for s in (task.train, task.validation, task.test)
        )
        return (
            f"{trials} for streams, from {record.data.origin}: {train:,} training, "
            f"{validation:,} validation and {test:,} test steps."
        )
    group = f"group {task.group}" if task.group else "random groups"
    if not task.test:
        return (
            f"{trials} for {group}, from {record.data.origin}: {len(task.train)} snapshots. "
            "None is held out, so every figure is on snapshots seen in training."
        )
    reused = " Too few were given to set validation apart, so it is on the training snapshots."
    return (
        f"{trials} for {group}, from {record.data.origin}: {len(task.train):,} training, "
        f"{len(task.validation):,} validation and {len(task.test):,} test snapshots."
        f"{reused if task.validates_on_training else ''}"
    )
