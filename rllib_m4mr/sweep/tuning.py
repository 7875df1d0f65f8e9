"""Running a sweep's trials on Ray Tune, and keeping its record up to date."""

import logging
import math
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import ray
from ray import tune
from ray.tune.experiment import Trial

from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.backlog import ReportBacklog
from rllib_m4mr.sweep.folder import TUNE_DIR, SweepFolder, TrialReport
from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.scheduling import (
    RANKING_METRIC,
    EventStopper,
    NeverCopiedMixin,
    ResumableASHA,
    TrialConfig,
    TrialQueue,
)
from rllib_m4mr.sweep.trainable import CHECKPOINT_KEY, NODE_ID_KEY, SweepTrial
from rllib_m4mr.training.ray_runtime import environment_variables
from rllib_m4mr.training.task import AnyTask

# What a trial's history keeps of each result, and of the result's "env_runners" section.
HISTORY_METRICS = (
    "episodes",
    "progress",
    "epsilon",
    "learning_rate",
    "loss",
    "validation_score",
    RANKING_METRIC,
    "validation_regret",
    "best_validation_regret",
)
EPISODE_METRICS = ("episode_return_mean", "episode_len_mean")

# A trial fails once its process has died this often with no report in between.
MAX_DEATHS_IN_A_ROW = 3
# Tune may queue at least this many trials. Queued trials are what makes an autoscaler add nodes.
MIN_PENDING_TRIALS = 16
TUNE_ENVIRONMENT = {
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",  # The cause goes in the table, the traceback in error.txt.
    "RAY_AIR_NEW_OUTPUT": "0",  # The newer console output can't be turned off altogether.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",  # The caller handles Ctrl-C and SIGTERM alike.
}

# For reading Tune's error.txt.
ANSI_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
EXCEPTION_LINE = re.compile(r"^(?:[\w.]+\.)?(\w*(?:Error|Exception)\b.*)", re.MULTILINE)
LOST_PROCESS_ERROR = re.compile(
    r"(Actor(Died|Unavailable)|RayActor|(Node|Owner)Died|ObjectLost)Error"
)
HEADER_PREFIXES = ("Failure #", "ray::", "Traceback")
MAX_CAUSE_LENGTH = 300


def run_trials(
    folder: SweepFolder,
    task: AnyTask | Mapping[str, AnyTask],
    on_change: Callable[[], None],
    parallel: int | None = None,
    on_cluster: bool = False,
    tune_callbacks: Sequence[Any] = (),
    rllib_callbacks: Sequence[type] = (),
    stop: threading.Event | None = None,
) -> None:
    """Runs a sweep's unfinished trials.

    Args:
        folder: The sweep's folder, which receives every report and change of status.
        task: The data that every trial trains on, or each trial's own data by its name.
        on_change: Called after each change to the folder.
        parallel: The most trials to run at once. None runs as many as fit.
        on_cluster: Whether Ray, which must already be running, may have other machines.
        tune_callbacks: The user's instances of Tune's `Callback`.
        rllib_callbacks: The user's subclasses of `RLlibCallback`.
        stop: Set it to end the run early. The running trials are then marked as interrupted.

    Raises:
        InputError: If a report can't be written to the folder.
    """
    cpus = int(ray.cluster_resources().get("CPU", 0))
    max_concurrent = parallel or _default_concurrency(folder.record, cpus)
    recorder = _TrialRecorder(folder, on_change, max_concurrent, on_cluster)
    pending_limit = {"TUNE_MAX_PENDING_TRIALS_PG": str(max(MIN_PENDING_TRIALS, cpus))}
    tune_logger = logging.getLogger("ray.tune.tune")
    tune_logger.addFilter(_is_not_about_lost_attempts)
    stopper = EventStopper(stop or threading.Event())
    try:
        with environment_variables(TUNE_ENVIRONMENT | pending_limit):
            _make_tuner(folder, task, recorder, stopper, tune_callbacks, rllib_callbacks).fit()
    except tune.TuneError as error:
        raise recorder.write_error or error from None
    finally:
        tune_logger.removeFilter(_is_not_about_lost_attempts)
        recorder.backlog.store_all()
        for trial in folder.record.trials:
            if trial.status == "running":
                trial.status = "interrupted"
        recorder.save()


def _is_not_about_lost_attempts(entry: logging.LogRecord) -> bool:
    """Tune lists every lost attempt as incomplete, even if its trial went on to finish."""
    return not entry.getMessage().startswith("Trials did not complete")


def _default_concurrency(record: SweepRecord, cpus: int) -> float:
    """Optuna learns only from trials that have ended, so it draws no more than can run."""
    if record.grid.search != "optuna":
        return math.inf
    remote_workers = record.recipe["env_runners"] + record.recipe.get("learners", 0)
    cpus_per_trial = record.grid.threads + remote_workers
    return max(1, cpus // cpus_per_trial)


def _make_tuner(
    folder: SweepFolder,
    task: AnyTask | Mapping[str, AnyTask],
    recorder: "_TrialRecorder",
    stopper: tune.Stopper,
    tune_callbacks: Sequence[Any],
    rllib_callbacks: Sequence[type],
) -> tune.Tuner:
    shared_config = {}
    if isinstance(task, Mapping):
        recorder.queue.share_tasks(task)
    else:
        shared_config["task"] = ray.put(task)
    if rllib_callbacks:
        shared_config["callbacks"] = list(rllib_callbacks)
    early_stopping = folder.record.grid.stop_early
    return tune.Tuner(
        SweepTrial,
        param_space=shared_config,
        tune_config=tune.TuneConfig(
            search_alg=recorder.queue,
            num_samples=-1,  # Until the queue says that it has finished.
            scheduler=ResumableASHA(folder, early_stopping) if early_stopping else None,
            trial_name_creator=recorder.trial_name,
            trial_dirname_creator=recorder.attempt_dirname,
            reuse_actors=True,  # A new process spends seconds importing RLlib and PyTorch.
        ),
        run_config=tune.RunConfig(
            name=TUNE_DIR,
            storage_path=str(folder.path.resolve()),
            callbacks=[recorder, *tune_callbacks],
            stop=stopper,
            verbose=0,
            # A trial writes RLlib's own checkpoint itself, which it can't from another machine.
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=not recorder.on_cluster),
        ),
    )


class _TrialRecorder(NeverCopiedMixin, tune.Callback):
    """A Tune callback that copies each trial's progress into the sweep's folder as it happens.

    In its methods, `trial` is Tune's object for one attempt, and `record` is the sweep's trial.

    Attributes:
        queue: The searcher, to which a trial returns if its process dies.
        backlog: The reports that are yet to be stored.
        write_error: Why a report could not be stored. Tune wraps it in an error of its own.
    """

    def __init__(
        self,
        folder: SweepFolder,
        on_change: Callable[[], None],
        max_concurrent: float,
        on_cluster: bool,
    ) -> None:
        self.folder = folder
        self.on_change = on_change
        self.on_cluster = on_cluster
        self.queue = TrialQueue(folder, max_concurrent, self.admit)
        self.backlog = ReportBacklog(folder, on_change)
        self.write_error: InputError | None = None
        self._deaths_in_a_row: Counter[str] = Counter()

    def save(self) -> None:
        """Saves the sweep's record, and announces the change."""
        self.folder.save()
        self.on_change()

    def trial_name(self, trial: Trial) -> str:
        """Returns the name that all attempts at a trial share."""
        return self._record_of(trial).name

    def attempt_dirname(self, trial: Trial) -> str:
        """Returns the name of an attempt's folder in tune/."""
        record = self._record_of(trial)
        if record.attempts > 1:
            return f"{record.name}-attempt-{record.attempts}"
        return record.name

    def admit(self, record: TrialRecord, config: TrialConfig) -> bool:
        """Says whether to hand a trial to Tune, which would wait for ever for one that can't fit.

        Such a trial fails, except on a cluster, which may grow.
        """
        shortage = _describe_resource_shortage(config)
        if shortage is None:
            return True
        if self.on_cluster:
            record.error = f"{shortage} Waiting for the cluster to grow."
        else:
            record.fail_for_now(f"{shortage} Lower threads, env_runners, learners or gpus.")
        self.save()
        return self.on_cluster

    def on_trial_start(self, *, trial: Trial, **_: Any) -> None:
        """Marks the trial as running."""
        record = self._record_of(trial)
        record.status = "running"
        record.error = None
        self.save()

    def on_trial_result(self, *, trial: Trial, result: dict[str, Any], **_: Any) -> None:
        """Takes the result's metrics and checkpoint, to be stored."""
        record = self._record_of(trial)
        self._deaths_in_a_row[record.name] = 0
        if result[NODE_ID_KEY] not in record.nodes:
            record.nodes.append(result[NODE_ID_KEY])
        # Taken out of the result, which goes on to Tune's loggers.
        checkpoint = result.pop(CHECKPOINT_KEY)
        with self._keeping_write_error():
            self.backlog.add(record, _make_report(result), checkpoint, is_last=result["done"])

    def on_step_end(self, **_: Any) -> None:
        """Stores a report if there is time. Tune calls this after each event, and when idle."""
        with self._keeping_write_error():
            self.backlog.store_if_rested()

    def on_trial_error(self, *, trial: Trial, **_: Any) -> None:
        """Fails a trial that raised an error, and retries one whose process died."""
        record = self._record_of(trial)
        if record.has_ended:  # Its last report is in.
            return
        with self._keeping_write_error():
            self.backlog.store(record)  # Another attempt would go on from the folder.
        error_text = Path(trial.error_file).read_text(errors="replace") if trial.error_file else ""
        failure = _parse_failure(error_text)
        if failure.process_died:
            self._retry_or_give_up(record, failure.cause)
        else:
            record.status = "failed"
            record.error = failure.cause
        self.save()

    def _retry_or_give_up(self, record: TrialRecord, cause: str) -> None:
        self._deaths_in_a_row[record.name] += 1
        if self._deaths_in_a_row[record.name] >= MAX_DEATHS_IN_A_ROW:
            record.fail_for_now(f"Its process died {MAX_DEATHS_IN_A_ROW} times in a row. {cause}")
        else:
            record.status = "waiting"
            record.error = f"It will be tried again. {cause}"
            self.queue.waiting.insert(0, record)

    @contextmanager
    def _keeping_write_error(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.write_error = error
            raise

    def _record_of(self, trial: Trial) -> TrialRecord:
        return self.queue.trial_by_tune_id[trial.trial_id]


class _TrialFailure(NamedTuple):
    """Why an attempt failed, in one line, and whether its process died rather than raised."""

    cause: str
    process_died: bool


def _parse_failure(error_text: str) -> _TrialFailure:
    """Finds the cause of a failure in the text of Tune's error.txt."""
    text = ANSI_COLOUR.sub("", error_text)
    exception_lines = EXCEPTION_LINE.findall(text)
    if exception_lines:
        last_exception = exception_lines[-1]
        process_died = LOST_PROCESS_ERROR.match(last_exception) is not None
        return _TrialFailure(last_exception.strip(), process_died)

    unindented_lines = [line for line in text.splitlines() if line and not line[0].isspace()]
    messages = [line for line in unindented_lines if not line.startswith(HEADER_PREFIXES)]
    last_message = messages[-1] if messages else "Ray gave no cause."
    cause, _, _ = last_message.partition(" Worker exit detail:")
    has_python_traceback = '  File "' in text
    return _TrialFailure(cause[:MAX_CAUSE_LENGTH], process_died=not has_python_traceback)


def _make_report(result: dict[str, Any]) -> TrialReport:
    """Picks one line of a trial's history out of RLlib's result."""
    report = {"steps": int(result["steps"]), "seconds": round(result["seconds"], 2)}
    for metric in HISTORY_METRICS:
        report[metric] = _finite_or_none(result.get(metric))
    episode_results = result.get("env_runners", {})
    for metric in EPISODE_METRICS:
        report[metric] = _finite_or_none(episode_results.get(metric))
    return report


def _describe_resource_shortage(config: TrialConfig) -> str | None:
    """Names a resource of which a trial needs more than Ray has in all, if there is one."""
    totals = ray.cluster_resources()
    request = SweepTrial.default_resource_request(config)
    for resource, needed in request.required_resources.items():
        total = totals.get(resource, 0)
        if needed > total:
            return f"Needs {needed:g} {resource}, and Ray has {total:g}."
    return None


def _finite_or_none(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None
