"""The sweep's folder, a stored format: see docs/sweeps.md. Reading it needs no pickle or Ray."""

import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from rllib_m4mr.collectors.atomic import write_atomically
from rllib_m4mr.collectors.snapshot_files import read_snapshots, write_snapshots
from rllib_m4mr.collectors.text import read_text
from rllib_m4mr.envs import Group, InputError, Topology
from rllib_m4mr.settings import validate
from rllib_m4mr.sweep.grid import Grid, Plan
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Task

FORMAT_VERSION = 1
RECORD, DATA, HISTORY, TUNE, BEST = "sweep.json", "data", "history", "tune", "best"
TRIALS_CSV, COMPARISON_CSV, REPORT = "trials.csv", "comparison.csv", "report.html"
CONTENTS = (RECORD, DATA, HISTORY, TUNE, BEST, TRIALS_CSV, COMPARISON_CSV, REPORT)
SPLITS = ("train", "validation", "test")

Status = Literal["waiting", "running", "finished", "stopped early", "interrupted", "failed"]


class TrialRecord(BaseModel):
    """`checkpoint` is the latest one: a path within the folder, or a URI."""

    name: str
    settings: dict[str, Any]
    status: Status = "waiting"
    steps: int = 0
    progress: float = 0.0
    seconds: float = 0.0
    best_validation_score: float | None = None
    checkpoint: str | None = None
    error: str | None = None


class GroupRecord(BaseModel):
    source: str
    receivers: list[str]


class DataRecord(BaseModel):
    """The order of `nodes` and `links` gives the network's inputs and outputs their meaning."""

    origin: str
    nodes: list[str]
    links: list[tuple[str, str]]
    group: GroupRecord | None


class SweepRecord(BaseModel):
    """`recipe` is complete, so that a later change to a default can't alter a stored sweep."""

    version: int
    grid: Grid
    recipe: dict[str, Any]
    data: DataRecord
    trials: list[TrialRecord]

    def recipe_of(self, trial: TrialRecord) -> Recipe:
        return validate(Recipe, self.recipe, RECORD).changed(
            trial.settings, f"{RECORD}, {trial.name}"
        )

    def trials_that_study(self, key: str) -> list[TrialRecord]:
        """Those to compare for one setting: in a one-at-a-time study, no other is changed."""
        others = self.grid.vary.keys() - {key} if self.grid.search == "one-at-a-time" else set()
        return [t for t in self.trials if all(t.settings[k] == self.recipe[k] for k in others)]

    def ranked(self) -> list[TrialRecord]:
        """Best first. Trials that failed or have no score come last."""

        def order(trial: TrialRecord) -> tuple[bool, float]:
            score = trial.best_validation_score
            return trial.status == "failed", math.inf if score is None else -score

        return sorted(self.trials, key=order)

    def best(self) -> TrialRecord | None:
        """The best trial that has a network to export."""
        usable = (t for t in self.ranked() if t.status != "failed" and t.checkpoint)
        return next(usable, None)


@dataclass
class SweepFolder:
    path: Path
    record: SweepRecord

    @classmethod
    def create(cls, path: str | Path | None, plan: Plan, task: Task, origin: str) -> "SweepFolder":
        """Starts a sweep's folder at `path`, or at a fresh one under runs/."""
        topology, group = task.train[0].topology, task.group
        record = SweepRecord(
            version=FORMAT_VERSION,
            grid=plan.grid,
            recipe=plan.recipe.model_dump(mode="json"),
            data=DataRecord(
                origin=origin,
                nodes=list(topology.nodes),
                links=list(topology.links),
                group=GroupRecord.model_validate(group, from_attributes=True) if group else None,
            ),
            trials=[
                TrialRecord(name=f"trial-{number}", settings=settings)
                for number, settings in enumerate(plan.settings, start=1)
            ],
        )
        folder = cls(_claim(_fresh_path() if path is None else Path(path)), record)
        for split in SPLITS:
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
        return self.path / BEST / "policy.m4mr"

    def save(self) -> None:
        write_atomically(self.path / RECORD, self.record.model_dump_json(indent=2) + "\n")

    def read_task(self) -> Task:
        data = self.record.data
        topology = Topology(data.nodes, data.links)
        train, validation, test = (
            [each.on(topology) for each in read_snapshots(self.path / DATA / f"{split}.csv")]
            if split != "test" or self.record.grid.hold_out
            else []
            for split in SPLITS
        )
        if [each.label for each in validation] == [each.label for each in train]:
            validation = train  # There were too few snapshots to hold any back.
        group = Group(data.group.source, data.group.receivers) if data.group else None
        return Task(train=train, validation=validation, test=test, group=group)

    def add_history(self, trial: TrialRecord, figures: Mapping[str, float | None]) -> None:
        with self._history_path(trial).open("a", encoding="utf-8") as file:
            file.write(json.dumps(figures, allow_nan=False) + "\n")

    def read_history(self, trial: TrialRecord) -> list[dict[str, float | None]]:
        """The trial's reports, in order. A last line that a crash cut short is left out."""
        path = self._history_path(trial)
        lines = read_text(path).split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    def _history_path(self, trial: TrialRecord) -> Path:
        return self.path / HISTORY / f"{trial.name}.jsonl"


def _fresh_path() -> Path:
    path = first = Path("runs") / time.strftime("sweep-%Y%m%d-%H%M%S")
    number = 1
    while path.exists():
        number += 1
        path = first.with_name(f"{first.name}-{number}")
    return path


def _claim(path: Path) -> Path:
    """Making the history folder is the claim, so two sweeps started together can't share one."""
    try:
        if taken := [name for name in CONTENTS if (path / name).exists()]:
            raise InputError(
                f"{path} already holds results ({taken[0]}). Choose another --out, or remove them."
            )
        (path / HISTORY).mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"Can't make the sweep's folder {path}: {error.strerror}. Choose another --out."
        ) from error
    return path
