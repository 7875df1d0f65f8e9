"""Reading and writing a sweep's folder.

The folder is a stored format, which docs/sweeps.md describes. It holds the whole state of a sweep,
and reading it needs neither pickle nor Ray.
"""

import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots_with_hints, write_snapshots
from rllib_m4mr.collectors.formats.trace_files import write_trace
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology
from rllib_m4mr.settings import validate
from rllib_m4mr.sweep.plan import SweepPlan
from rllib_m4mr.sweep.record import (
    FORMAT_VERSION,
    RECORD_FILE,
    DataRecord,
    GroupRecord,
    SweepRecord,
    TrialRecord,
)
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.task import AnyTask, GeneratedTask, Task, generated_task
from rllib_m4mr.training.trace_task import TraceTask, load_trace_task

DATA_DIR = "data"
HISTORY_DIR = "history"
CHECKPOINTS_DIR = "checkpoints"
TUNE_DIR = "tune"
BEST_DIR = "best"
TRIALS_CSV = "trials.csv"
SEEDS_CSV = "seeds.csv"
COMPARISON_CSV = "comparison.csv"
HELD_OUT_FILE = "held-out.json"
REPORT_FILE = "report.html"
POLICY_FILE = f"{BEST_DIR}/policy.m4mr"
TRACE_FILE = f"{DATA_DIR}/trace.csv"
TOP_LEVEL_ENTRIES = (
    RECORD_FILE,
    DATA_DIR,
    HISTORY_DIR,
    CHECKPOINTS_DIR,
    TUNE_DIR,
    BEST_DIR,
    TRIALS_CSV,
    SEEDS_CSV,
    COMPARISON_CSV,
    HELD_OUT_FILE,
    REPORT_FILE,
)
# The metrics of a trial's latest report that are also fields of its `TrialRecord`.
RECORDED_METRICS = (
    "steps",
    "progress",
    "seconds",
    "best_validation_score",
    "best_validation_regret",
)

# One line of a trial's history: metrics by name, with None for a missing one.
TrialReport = Mapping[str, float | None]


@dataclass
class SweepFolder:
    """A sweep's folder on this machine.

    Attributes:
        path: Where the folder is.
        record: The contents of its sweep.json. Change them in place, then call `save`.
    """

    path: Path
    record: SweepRecord

    @classmethod
    def create(cls, path: Path, plan: SweepPlan, task: AnyTask, origin: str) -> "SweepFolder":
        """Writes the folder of a new sweep, with every trial waiting.

        Args:
            path: Where to write it.
            plan: The sweep's grid and trials.
            task: The training data. It is copied into the folder, unless it is generated.
            origin: A phrase that says where the data came from.

        Returns:
            The new folder.

        Raises:
            InputError: If `path` already holds results.
        """
        check_no_results(str(path), existing_entries(path))
        record = SweepRecord(
            version=FORMAT_VERSION,
            grid=plan.grid,
            recipe=plan.recipe.model_dump(mode="json"),
            data=_make_data_record(task, origin),
            trials=[
                TrialRecord(name=f"trial-{number}", settings=settings)
                for number, settings in enumerate(plan.settings, start=1)
            ],
        )
        folder = cls(path, record)
        folder._write_data(task)
        folder.save()
        return folder

    @classmethod
    def open(cls, path: str | Path) -> "SweepFolder":
        """Opens the folder of an existing sweep.

        Args:
            path: Where the folder is.

        Returns:
            The folder, with its record read.

        Raises:
            InputError: If the record is missing or damaged, or its format is too new.
        """
        file = Path(path) / RECORD_FILE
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
        """Where the best trial's policy is exported."""
        return self.path / POLICY_FILE

    def save(self) -> None:
        """Writes the record to sweep.json, atomically."""
        write_atomically(self.path / RECORD_FILE, self.record.model_dump_json(indent=2) + "\n")

    def read_task(self) -> AnyTask:
        """Returns the sweep's data, split as it was when the sweep began."""
        data = self.record.data
        if data.traces:
            trace_path = None if data.generated else self.path / TRACE_FILE
            return load_trace_task(trace_path, True)
        if data.generated:
            return generated_task()
        topology = Topology(data.nodes, data.links)
        train = self._read_split("train", topology)
        validation = self._read_split("validation", topology)
        test = self._read_split("test", topology) if self.record.grid.hold_out else []
        if _labels(validation) == _labels(train):
            validation = train  # There were too few snapshots to hold any back.
        group = Group(data.group.source, data.group.receivers) if data.group else None
        return Task(train=train, validation=validation, test=test, group=group)

    def add_reports(
        self,
        trial: TrialRecord,
        reports: Sequence[TrialReport],
        checkpoint: Checkpoint,
        is_last: bool,
    ) -> None:
        """Stores a trial's new reports and checkpoint, and deletes its older checkpoints.

        Saving the record is the commit point. After a crash before it, the folder still describes
        the previous report.

        Args:
            trial: The trial that reported. It is updated in place.
            reports: Its metrics at each report, oldest first, with all of `RECORDED_METRICS`.
            checkpoint: Its state at the time of the last of them.
            is_last: Whether the trial ends here, having finished or been stopped early.
        """
        trial_dir = self.path / CHECKPOINTS_DIR / trial.name
        checkpoint_dir = trial_dir / f"step-{checkpoint.counters.steps}"
        checkpoint.write(checkpoint_dir)
        self._write_history(trial, [*self.read_history(trial), *reports])

        trial.checkpoint = checkpoint_dir.relative_to(self.path).as_posix()
        for metric in RECORDED_METRICS:
            setattr(trial, metric, reports[-1][metric])
        trial.regret_against = checkpoint.best.manifest.validation.get("regret_against")
        if is_last:
            trial.status = "finished" if trial.progress >= 1 else "stopped early"
        self.save()

        for older_dir in set(trial_dir.glob("step-*")) - {checkpoint_dir}:
            shutil.rmtree(older_dir, ignore_errors=True)

    def delete_redundant_tune_files(self) -> None:
        """Deletes Tune's experiment state, and RLlib's checkpoints of all but the best trial.

        Both repeat the training data for each trial, and resuming reads neither: it uses the
        plain checkpoints in checkpoints/.
        """
        best = self.record.best_trial()
        tune_dir = self.path / TUNE_DIR
        for state_file in tune_dir.glob("experiment_state-*.json"):
            state_file.unlink()
        for checkpoint_dir in tune_dir.glob("trial-*/checkpoint_*"):
            trial_name, _, _ = checkpoint_dir.parent.name.partition("-attempt-")
            if best and trial_name != best.name:
                shutil.rmtree(checkpoint_dir, ignore_errors=True)

    def read_checkpoint(self, trial: TrialRecord) -> Checkpoint | None:
        """Reads a trial's latest checkpoint.

        Args:
            trial: One of the record's trials.

        Returns:
            The checkpoint, or None if the trial has not reported yet.

        Raises:
            InputError: If the checkpoint is missing or damaged.
        """
        if trial.checkpoint is None:
            return None
        checkpoint_dir = self.path / trial.checkpoint
        try:
            return Checkpoint.read(checkpoint_dir)
        except InputError as error:
            first_sentence, _, _ = str(error).partition(". ")
            raise InputError(
                f"{trial.name} can't go on: {first_sentence}. Restore it from a copy, "
                f"or delete {checkpoint_dir} to start that trial again."
            ) from error

    def prepare_to_resume(self) -> None:
        """Puts each unfinished trial back in the queue, as it was at its last report.

        A trial whose checkpoint has been deleted starts again from the beginning.

        Raises:
            InputError: If a trial's checkpoint or history is damaged.
        """
        for index, trial in enumerate(self.record.trials):
            if trial.has_ended and not trial.retry_on_resume:
                continue
            if trial.checkpoint and not (self.path / trial.checkpoint).exists():
                trial = TrialRecord(
                    name=trial.name, settings=trial.settings, attempts=trial.attempts
                )
                self.record.trials[index] = trial
            self.read_checkpoint(trial)  # Only to refuse a damaged one before Ray starts.
            trial.status = "waiting"
            trial.error = None
            trial.retry_on_resume = False
            self._drop_uncommitted_reports(trial)
        self.save()

    def read_history(self, trial: TrialRecord) -> list[TrialReport]:
        """Reads a trial's reports.

        Args:
            trial: One of the record's trials.

        Returns:
            The reports, oldest first. The list is empty if the trial has made none.

        Raises:
            InputError: If the history file is damaged.
        """
        path = self._history_path(trial)
        if not path.exists():
            return []
        try:
            return [json.loads(line) for line in read_text(path).splitlines()]
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path} is damaged: {error}. Delete it; only that trial's curve is lost."
            ) from error

    def _drop_uncommitted_reports(self, trial: TrialRecord) -> None:
        """Removes any report that reached the history but, because of a crash, not the record."""
        if self._history_path(trial).exists():
            reports = self.read_history(trial)
            committed = [report for report in reports if (report["steps"] or 0) <= trial.steps]
            self._write_history(trial, committed)

    def _write_history(self, trial: TrialRecord, reports: Sequence[TrialReport]) -> None:
        lines = (json.dumps(report, allow_nan=False) + "\n" for report in reports)
        write_atomically(self._history_path(trial), "".join(lines))

    def _history_path(self, trial: TrialRecord) -> Path:
        return self.path / HISTORY_DIR / f"{trial.name}.jsonl"

    def _write_data(self, task: AnyTask) -> None:
        if isinstance(task, TraceTask):
            if task.whole:
                write_trace(task.whole, self.path / TRACE_FILE)
        elif not isinstance(task, GeneratedTask):
            splits = {"train": task.train, "validation": task.validation, "test": task.test}
            for split, snapshots in splits.items():
                if snapshots:
                    write_snapshots(snapshots, self._split_path(split))

    def _read_split(self, split: str, topology: Topology) -> list[Snapshot]:
        snapshots = read_snapshots_with_hints(
            Hints(), self._split_path(split), keep_unmeasured=True
        )
        return [snapshot.on(topology) for snapshot in snapshots]

    def _split_path(self, split: str) -> Path:
        return self.path / DATA_DIR / f"{split}.csv"


def existing_entries(path: Path) -> list[str]:
    """Returns those of a sweep's `TOP_LEVEL_ENTRIES` that exist in the folder `path`."""
    return [name for name in TOP_LEVEL_ENTRIES if (path / name).exists()]


def check_no_results(location: str, entries: Sequence[str]) -> None:
    """Keeps a new sweep from overwriting results.

    Args:
        location: The folder's path or URI, for the message.
        entries: Those of `TOP_LEVEL_ENTRIES` that exist there.

    Raises:
        InputError: If there are any.
    """
    if entries:
        fix = "add --resume to continue that sweep" if RECORD_FILE in entries else "remove them"
        raise InputError(
            f"{location} already holds results ({entries[0]}). Choose another --out, or {fix}."
        )


def _make_data_record(task: AnyTask, origin: str) -> DataRecord:
    if isinstance(task, TraceTask):
        return DataRecord(
            origin=origin, nodes=[], links=[], group=None, generated=task.whole is None, traces=True
        )
    group = GroupRecord.model_validate(task.group, from_attributes=True) if task.group else None
    if isinstance(task, GeneratedTask):
        return DataRecord(origin=origin, nodes=[], links=[], group=group, generated=True)
    return DataRecord(
        origin=origin, nodes=list(task.topology.nodes), links=list(task.topology.links), group=group
    )


def _labels(snapshots: Sequence[Snapshot]) -> list[str]:
    return [snapshot.label for snapshot in snapshots]
