"""Running a folder's trials on Ray Tune, and keeping its record up to date."""

import json
import math
import re
from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import ASHAScheduler

from rllib_m4mr.sweep.folder import TUNE, SweepFolder, TrialRecord
from rllib_m4mr.training.algorithm import MulticastDQN
from rllib_m4mr.training.ray_runtime import environment
from rllib_m4mr.training.task import Task

METRIC = "best_validation_score"
HISTORY_FIGURES: tuple[str, ...] = (
    "progress",
    "epsilon",
    "learning_rate",
    "loss",
    "validation_score",
    METRIC,
)
HISTORY_FIGURES += ("validation_regret", "best_validation_regret", "episodes")
EPISODE_FIGURES = ("episode_return_mean", "episode_len_mean")
TUNE_ENVIRONMENT = {
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",  # The cause goes in the table, the trace in error.txt.
    "RAY_AIR_NEW_OUTPUT": "0",  # The newer console output can't be turned off altogether.
}

Config = dict[str, Any]


def run_trials(
    folder: SweepFolder, task: Task, on_change: Callable[[], None], parallel: int | None = None
) -> None:
    """Runs the waiting trials on the open Ray. Ctrl-C leaves them marked as interrupted."""
    record = folder.record
    shared = {"task": ray.put(task), "threads": record.grid.threads}
    trials, recipes = {}, []
    for trial in record.trials:
        recipe = record.recipe_of(trial).model_dump(mode="json")
        config = {"recipe": recipe, **shared}
        if lack := _lacking_resources(config):
            trial.status, trial.error = "failed", lack
        elif trial.status == "waiting":
            trials[_key(config)] = trial
            recipes.append(recipe)
    recorder = _Recorder(folder, trials, on_change)
    try:
        if recipes:
            with environment(TUNE_ENVIRONMENT):
                space = {"recipe": tune.grid_search(recipes), **shared}
                _tuner(folder, space, recorder, parallel).fit()
    finally:
        for trial in record.trials:
            if trial.status == "running":
                trial.status = "interrupted"
        recorder.save()


def _tuner(
    folder: SweepFolder, space: Config, recorder: "_Recorder", parallel: int | None
) -> tune.Tuner:
    names = {key: trial.name for key, trial in recorder.trials.items()}

    def name(trial: Trial) -> str:
        return names[_key(trial.config)]

    scheduler = None
    if stopping := folder.record.grid.stop_early:
        # By share of the budget, so that trials with different budgets meet at the same checks.
        scheduler = ASHAScheduler(
            time_attr="progress",
            metric=METRIC,
            mode="max",
            max_t=1.0,
            grace_period=stopping.first_check,
            reduction_factor=1 / stopping.keep,
        )
    return tune.Tuner(
        MulticastDQN,
        param_space=space,
        tune_config=tune.TuneConfig(
            scheduler=scheduler,
            max_concurrent_trials=parallel,
            trial_name_creator=name,
            trial_dirname_creator=name,
            reuse_actors=True,  # A new process spends seconds importing RLlib and PyTorch.
        ),
        run_config=tune.RunConfig(
            name=TUNE,
            storage_path=str(folder.path.resolve()),
            callbacks=[recorder],
            verbose=0,
            # Two, so that the one the record names outlives the writing of the next.
            checkpoint_config=tune.CheckpointConfig(
                num_to_keep=2, checkpoint_frequency=1, checkpoint_at_end=True
            ),
        ),
    )


class _Recorder(tune.Callback):
    """Copies what Tune learns of each trial into the folder, as it happens."""

    def __init__(
        self, folder: SweepFolder, trials: Mapping[str, TrialRecord], on_change: Callable[[], None]
    ) -> None:
        self.folder = folder
        self.trials = trials
        self.on_change = on_change

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles its callbacks. A console can't be pickled, and the state is on disk."""
        return {}

    def save(self) -> None:
        self.folder.save()
        self.on_change()

    def on_trial_start(self, *, trial: Trial, **_: Any) -> None:
        self._record(trial).status = "running"
        self.save()

    def on_trial_result(self, *, trial: Trial, result: Config, **_: Any) -> None:
        record = self._record(trial)
        figures = {name: _finite(result.get(name)) for name in HISTORY_FIGURES}
        figures |= {n: _finite(result.get("env_runners", {}).get(n)) for n in EPISODE_FIGURES}
        record.steps, record.seconds = int(result["steps"]), round(result["time_total_s"], 2)
        record.progress, record.best_validation_score = float(result["progress"]), figures[METRIC]
        self.folder.add_history(
            record, {"steps": record.steps, "seconds": record.seconds, **figures}
        )
        self.save()

    def on_checkpoint(self, *, trial: Trial, checkpoint: tune.Checkpoint, **_: Any) -> None:
        within = Path(checkpoint.path).relative_to(self.folder.path.resolve())
        self._record(trial).checkpoint = within.as_posix()
        self.folder.save()

    def on_trial_complete(self, *, trial: Trial, **_: Any) -> None:
        record = self._record(trial)
        record.status = "finished" if record.progress >= 1 else "stopped early"
        self.save()

    def on_trial_error(self, *, trial: Trial, **_: Any) -> None:
        record = self._record(trial)
        trace = Path(trial.error_file).read_text(errors="replace") if trial.error_file else ""
        record.status, record.error = "failed", cause_of_failure(trace)
        self.save()

    def _record(self, trial: Trial) -> TrialRecord:
        return self.trials[_key(trial.config)]


def cause_of_failure(trace: str) -> str:
    """One line from Tune's error.txt: the last exception, or else why the process died."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", trace)
    if raised := re.findall(r"^(?:[\w.]+\.)?(\w*(?:Error|Exception)\b.*)", text, re.MULTILINE):
        return raised[-1].strip()
    lines = [line for line in text.splitlines() if line[:1].strip()]
    lines = [line for line in lines if not line.startswith(("Failure #", "ray::", "Traceback"))]
    return lines[-1][:300] if lines else "Ray gave no cause."


def _lacking_resources(config: Config) -> str | None:
    """Tune would wait for ever for a trial that can't fit."""
    available = ray.cluster_resources()
    request = MulticastDQN.default_resource_request(config)
    for resource, needed in request.required_resources.items():
        if needed > available.get(resource, 0):
            return (
                f"Needs {needed:g} {resource}, and Ray has {available.get(resource, 0):g}. "
                "Lower threads, env_runners or gpus."
            )
    return None


def _key(config: Config) -> str:
    """A grid's trials differ in their recipes and in nothing else."""
    return json.dumps(config["recipe"], sort_keys=True)


def _finite(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None
