"""Running a folder's trials on Ray Tune, and keeping its record up to date."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.tune.experiment import Trial

from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.folder import TUNE, SweepFolder
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.scheduling import METRIC, Config, ResumableASHA, TrialQueue, Unpickled
from rllib_m4mr.sweep.trainable import CHECKPOINT, NODE, MulticastDQNTrial
from rllib_m4mr.training.ray_runtime import environment
from rllib_m4mr.training.task import AnyTask

HISTORY_FIGURES = (
    *("episodes", "progress", "epsilon", "learning_rate", "loss"),
    *("validation_score", METRIC, "validation_regret", "best_validation_regret"),
)
EPISODE_FIGURES = ("episode_return_mean", "episode_len_mean")
MAX_DEATHS_IN_A_ROW = 3
MIN_QUEUED = 16  # Queued trials are what makes an autoscaler add nodes.
LOST_PROCESS = re.compile(r"(Actor(Died|Unavailable)|RayActor|(Node|Owner)Died|ObjectLost)Error")
TUNE_ENVIRONMENT = {
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",  # The cause goes in the table, the trace in error.txt.
    "RAY_AIR_NEW_OUTPUT": "0",  # The newer console output can't be turned off altogether.
}


def run_trials(
    folder: SweepFolder,
    task: AnyTask,
    on_change: Callable[[], None],
    parallel: int | None = None,
    on_cluster: bool = False,
    for_tune: Sequence[Any] = (),
    for_rllib: Sequence[type] = (),
) -> None:
    """Runs the unfinished trials on the open Ray. Ctrl-C leaves them marked as interrupted."""
    cpus = int(ray.cluster_resources().get("CPU", 0))
    recorder = _Recorder(folder, on_change, parallel or _default_limit(folder, cpus), on_cluster)
    queued = {"TUNE_MAX_PENDING_TRIALS_PG": str(max(MIN_QUEUED, cpus))}
    tune_log = logging.getLogger("ray.tune.tune")
    tune_log.addFilter(_is_not_about_attempts)
    try:
        with environment(TUNE_ENVIRONMENT | queued):
            _tuner(folder, task, recorder, for_tune, for_rllib).fit()
    except tune.TuneError as error:
        raise recorder.fault or error from None
    finally:
        tune_log.removeFilter(_is_not_about_attempts)
        for trial in folder.record.trials:
            if trial.status == "running":
                trial.status = "interrupted"
        recorder.save()


def _is_not_about_attempts(entry: logging.LogRecord) -> bool:
    """Tune lists every lost attempt as incomplete, even if its trial went on to finish."""
    return not entry.getMessage().startswith("Trials did not complete")


def _default_limit(folder: SweepFolder, cpus: int) -> float:
    """Optuna learns only from trials that have ended, so it draws no more than can run."""
    grid = folder.record.grid
    each = (
        grid.threads + folder.record.recipe["env_runners"] + folder.record.recipe.get("learners", 0)
    )
    return max(1, cpus // each) if grid.search == "optuna" else math.inf


def _tuner(
    folder: SweepFolder,
    task: AnyTask,
    recorder: "_Recorder",
    for_tune: Sequence[Any],
    for_rllib: Sequence[type],
) -> tune.Tuner:
    stopping = folder.record.grid.stop_early
    return tune.Tuner(
        MulticastDQNTrial,
        param_space={"task": ray.put(task)} | ({"callbacks": list(for_rllib)} if for_rllib else {}),
        tune_config=tune.TuneConfig(
            search_alg=recorder.queue,
            num_samples=-1,
            scheduler=stopping and ResumableASHA(folder, stopping),
            trial_name_creator=recorder.trial_name,
            trial_dirname_creator=recorder.attempt_name,
            reuse_actors=True,  # A new process spends seconds importing RLlib and PyTorch.
        ),
        run_config=tune.RunConfig(
            name=TUNE,
            storage_path=str(folder.path.resolve()),
            callbacks=[recorder, *for_tune],
            verbose=0,
            # A trial writes RLlib's own checkpoint itself, which it can't from another machine.
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=not recorder.on_cluster),
        ),
    )


class _Recorder(Unpickled, tune.Callback):
    """Copies what Tune learns of each trial into the folder, as it happens."""

    def __init__(
        self, folder: SweepFolder, on_change: Callable[[], None], limit: float, on_cluster: bool
    ) -> None:
        self.folder = folder
        self.on_change = on_change
        self.on_cluster = on_cluster
        self.queue = TrialQueue(folder, limit, self.admit)
        self.deaths: Counter[str] = Counter()
        self.fault: InputError | None = None

    def save(self) -> None:
        self.folder.save()
        self.on_change()

    def trial_name(self, trial: Trial) -> str:
        return self._record(trial).name

    def attempt_name(self, trial: Trial) -> str:
        record = self._record(trial)
        return record.name + f"-attempt-{record.attempts}" * (record.attempts > 1)

    def admit(self, record: TrialRecord, config: Config) -> bool:
        """Tune would wait for ever for a trial that can't fit. Only a cluster may grow."""
        if lack := _lacking_resources(config):
            if self.on_cluster:
                record.error = f"{lack} Waiting for the cluster to grow."
            else:
                record.fail_for_now(f"{lack} Lower threads, env_runners, learners or gpus.")
            self.save()
        return self.on_cluster or not lack

    def on_trial_start(self, *, trial: Trial, **_: Any) -> None:
        record = self._record(trial)
        record.status, record.error = "running", None
        self.save()

    def on_trial_result(self, *, trial: Trial, result: Config, **_: Any) -> None:
        record = self._record(trial)
        self.deaths[record.name] = 0
        figures = {name: _finite(result.get(name)) for name in HISTORY_FIGURES}
        figures |= {n: _finite(result.get("env_runners", {}).get(n)) for n in EPISODE_FIGURES}
        figures = {"steps": int(result["steps"]), "seconds": round(result["seconds"], 2), **figures}
        if result[NODE] not in record.nodes:
            record.nodes.append(result[NODE])
        try:
            # Taken out of the result, which goes on to Tune's loggers.
            self.folder.add_report(record, figures, result.pop(CHECKPOINT), result["done"])
        except InputError as error:
            self.fault = error
            raise
        self.on_change()

    def on_trial_error(self, *, trial: Trial, **_: Any) -> None:
        record = self._record(trial)
        if record.has_ended:  # Its last report is in.
            return
        trace = Path(trial.error_file).read_text(errors="replace") if trial.error_file else ""
        cause, died = cause_of_failure(trace)
        self.deaths[record.name] += died
        if not died:
            record.status, record.error = "failed", cause
        elif self.deaths[record.name] >= MAX_DEATHS_IN_A_ROW:
            record.fail_for_now(f"Its process died {MAX_DEATHS_IN_A_ROW} times in a row. {cause}")
        else:
            record.status, record.error = "waiting", f"It will be tried again. {cause}"
            self.queue.waiting.insert(0, record)
        self.save()

    def _record(self, trial: Trial) -> TrialRecord:
        return self.queue.attempts[trial.trial_id]


def cause_of_failure(trace: str) -> tuple[str, bool]:
    """One line from Tune's error.txt, and whether a process died, rather than raised."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", trace)
    if raised := re.findall(r"^(?:[\w.]+\.)?(\w*(?:Error|Exception)\b.*)", text, re.MULTILINE):
        return raised[-1].strip(), bool(LOST_PROCESS.match(raised[-1]))
    lines = [line for line in text.splitlines() if line[:1].strip()]
    lines = [line for line in lines if not line.startswith(("Failure #", "ray::", "Traceback"))]
    cause = lines[-1].split(" Worker exit detail:")[0][:300] if lines else "Ray gave no cause."
    return cause, '  File "' not in text


def _lacking_resources(config: Config) -> str | None:
    available = ray.cluster_resources()
    request = MulticastDQNTrial.default_resource_request(config)
    for resource, needed in request.required_resources.items():
        if needed > available.get(resource, 0):
            return f"Needs {needed:g} {resource}, and Ray has {available.get(resource, 0):g}."
    return None


def _finite(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None
