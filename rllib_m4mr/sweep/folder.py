"""The sweep's folder, a stored format: see docs/sweeps.md. Reading it needs no pickle or Ray."""

import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.collectors.formats.snapshot_files import (
    read_snapshots_in,
    write_snapshots,
)
from rllib_m4mr.collectors.formats.trace_files import write_trace
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import Group, InputError, Topology
from rllib_m4mr.settings import validate
from rllib_m4mr.sweep.plan import SweepPlan
from rllib_m4mr.sweep.record import (
    FORMAT_VERSION,
    RECORD,
    DataRecord,
    GroupRecord,
    SweepRecord,
    TrialRecord,
)
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.task import AnyTask, GeneratedTask, Task, generated_task
from rllib_m4mr.training.trace_task import TraceTask, load_trace_task

DATA, HISTORY, TUNE, BEST = "data", "history", "tune", "best"
TRIALS_CSV, COMPARISON_CSV, REPORT = "trials.csv", "comparison.csv", "report.html"
CHECKPOINTS, SEEDS_CSV, POLICY = "checkpoints", "seeds.csv", f"{BEST}/policy.m4mr"
CONTENTS = (
    RECORD,
    DATA,
    HISTORY,
    CHECKPOINTS,
    TUNE,
    BEST,
    TRIALS_CSV,
    SEEDS_CSV,
    COMPARISON_CSV,
    REPORT,
)
REPORTED = ("steps", "progress", "seconds", "best_validation_score", "best_validation_regret")
TRACE = "trace.csv"
SPLITS = ("train", "validation", "test")

Report = Mapping[str, float | None]


@dataclass
class SweepFolder:
    path: Path
    record: SweepRecord

    @classmethod
    def create(cls, path: Path, plan: SweepPlan, task: AnyTask, origin: str) -> "SweepFolder":
        """Starts a sweep's folder at `path`."""
        refuse_results(str(path), [name for name in CONTENTS if (path / name).exists()])
        if isinstance(task, TraceTask):
            generated, group, topology = task.whole is None, None, Topology([], [])
        else:
            generated, group = isinstance(task, GeneratedTask), task.group
            topology = Topology([], []) if generated else task.topology
        record = SweepRecord(
            version=FORMAT_VERSION,
            grid=plan.grid,
            recipe=plan.recipe.model_dump(mode="json"),
            data=DataRecord(
                origin=origin,
                generated=generated,
                traces=isinstance(task, TraceTask),
                nodes=list(topology.nodes),
                links=list(topology.links),
                group=GroupRecord.model_validate(group, from_attributes=True) if group else None,
            ),
            trials=[
                TrialRecord(name=f"trial-{number}", settings=settings)
                for number, settings in enumerate(plan.settings, start=1)
            ],
        )
        folder = cls(path, record)
        if isinstance(task, TraceTask) and task.whole:
            write_trace(task.whole, folder.path / DATA / TRACE)
        for split in SPLITS if isinstance(task, Task) and not generated else ():
            if snapshots := getattr(task, split):
                write_snapshots(snapshots, folder.path / DATA / f"{split}.csv")
        folder.save()
        return folder

    @classmethod
    def open(cls, path: str | Path) -> "SweepFolder":
        file = Path(path) / RECORD
        try:
            stored = json.loads(read_text(file))
        except json.JSONDecodeError as error:
            raise InputError(f"{file} is damaged: {error}. Run the sweep again.") from error
        version = stored.get("version") if isinstance(stored, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{file} has format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade rllib-m4mr."
            )
        return cls(Path(path), validate(SweepRecord, stored, str(file)))

    @property
    def policy_path(self) -> Path:
        return self.path / POLICY

    def save(self) -> None:
        write_atomically(self.path / RECORD, self.record.model_dump_json(indent=2) + "\n")

    def read_task(self) -> AnyTask:
        data = self.record.data
        if data.traces:
            return load_trace_task(None if data.generated else self.path / DATA / TRACE, True)
        if data.generated:
            return generated_task()
        topology = Topology(data.nodes, data.links)
        train, validation, test = (
            [
                each.on(topology)
                for each in read_snapshots_in(Hints(), self.path / DATA / f"{split}.csv", ours=True)
            ]
            if split != "test" or self.record.grid.hold_out
            else []
            for split in SPLITS
        )
        if [each.label for each in validation] == [each.label for each in train]:
            validation = train  # There were too few snapshots to hold any back.
        group = Group(data.group.source, data.group.receivers) if data.group else None
        return Task(train=train, validation=validation, test=test, group=group)

    def add_report(
        self, trial: TrialRecord, figures: Report, checkpoint: Checkpoint, is_last: bool
    ) -> None:
        """Saving the record is what makes a report count. A crash before that leaves the last."""
        saved = self.path / CHECKPOINTS / trial.name / f"step-{checkpoint.counters.steps}"
        checkpoint.write(saved)
        self._write_history(trial, [*self.read_history(trial), figures])
        trial.checkpoint = saved.relative_to(self.path).as_posix()
        for name in REPORTED:
            setattr(trial, name, figures[name])
        trial.regret_against = checkpoint.best.manifest.validation.get("regret_against")
        if is_last:
            trial.status = "finished" if trial.progress >= 1 else "stopped early"
        self.save()
        for older in set(saved.parent.glob("step-*")) - {saved}:
            shutil.rmtree(older, ignore_errors=True)

    def drop_spare_checkpoints(self) -> None:
        """Of RLlib's checkpoints, which repeat the data and the plain ones, the winner's stays."""
        best = self.record.best()
        for path in (self.path / TUNE).glob("experiment_state-*.json"):
            path.unlink()  # It holds the data again for each trial, and resuming doesn't read it.
        for path in (self.path / TUNE).glob("trial-*/checkpoint_*"):
            if best and path.parent.name.partition("-attempt-")[0] != best.name:
                shutil.rmtree(path, ignore_errors=True)

    def read_checkpoint(self, trial: TrialRecord) -> Checkpoint | None:
        if trial.checkpoint is None:
            return None
        try:
            return Checkpoint.read(self.path / trial.checkpoint)
        except InputError as error:
            raise InputError(
                f"{trial.name} can't go on: {str(error).split('. ')[0]}. Restore it from a copy, "
                f"or delete {self.path / trial.checkpoint} to start that trial again."
            ) from error

    def prepare_to_resume(self) -> None:
        """Puts each unfinished trial back in the queue, as it was at its last report."""
        for number, trial in enumerate(self.record.trials):
            if trial.has_ended and not trial.retry_on_resume:
                continue
            if trial.checkpoint and not (self.path / trial.checkpoint).exists():
                kept = trial.model_dump(include={"name", "settings", "attempts"})
                trial = self.record.trials[number] = TrialRecord(**kept)
            self.read_checkpoint(trial)
            trial.status, trial.error, trial.retry_on_resume = "waiting", None, False
            if self._history_path(trial).exists():
                reports = self.read_history(trial)
                self._write_history(trial, [r for r in reports if (r["steps"] or 0) <= trial.steps])
        self.save()

    def read_history(self, trial: TrialRecord) -> list[Report]:
        """The trial's reports, in order."""
        path = self._history_path(trial)
        try:
            return list(map(json.loads, read_text(path).splitlines())) if path.exists() else []
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path} is damaged: {error}. Delete it; only that trial's curve is lost."
            ) from error

    def _write_history(self, trial: TrialRecord, reports: Sequence[Report]) -> None:
        lines = (json.dumps(report, allow_nan=False) + "\n" for report in reports)
        write_atomically(self._history_path(trial), "".join(lines))

    def _history_path(self, trial: TrialRecord) -> Path:
        return self.path / HISTORY / f"{trial.name}.jsonl"


def refuse_results(place: str, found: Sequence[str]) -> None:
    if found:
        fix = "add --resume to continue that sweep" if RECORD in found else "remove them"
        raise InputError(
            f"{place} already holds results ({found[0]}). Choose another --out, or {fix}."
        )
