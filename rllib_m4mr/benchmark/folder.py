"""A benchmark's folder: the plan, the work done so far, and the results.

The folder is a stored format, which docs/benchmark.md describes. Reading it needs no pickle.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock

from rllib_m4mr.benchmark.judging import JudgingJob, Verdict
from rllib_m4mr.benchmark.plan import PLAN_FILE, BenchmarkPlan
from rllib_m4mr.benchmark.results import RESULT_FILE
from rllib_m4mr.benchmark.tasks.catalogue import TASKS
from rllib_m4mr.collectors.files.atomic import check_output_folder, write_atomically
from rllib_m4mr.collectors.files.documents import parse_json
from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import validate

FORMAT_VERSION = 1
LOCK_FILE = ".lock"
TRAINING_DIR = "training"
VERDICTS_DIR = "verdicts"
POLICIES_DIR = "policies"


@dataclass(frozen=True)
class BenchmarkFolder:
    """A benchmark's folder.

    Attributes:
        path: Where it is.
        plan: What it runs.
    """

    path: Path
    plan: BenchmarkPlan

    def results_path(self, task: str) -> Path:
        """Returns where a task's results go: a folder of its name, unless it is the only task."""
        return self.path / task if len(self.plan.tasks) > 1 else self.path

    def policy_path(self, task: str, recipe: str, seed: int) -> Path:
        """Returns where the policy that a recipe trained for a task goes."""
        return self.results_path(task) / POLICIES_DIR / f"{recipe}-seed-{seed}.m4mr"

    def read_verdict(self, job: JudgingJob, case_count: int) -> Verdict | None:
        """Returns a job's verdict. None if it has not run, or its file is damaged."""
        try:
            verdict = Verdict.model_validate_json(self._verdict_path(job).read_bytes())
        except (OSError, ValueError):
            return None
        return verdict if len(verdict.values) == case_count else None

    def write_verdict(self, job: JudgingJob, verdict: Verdict) -> None:
        """Stores a job's verdict, so that resuming need not run it again."""
        write_atomically(self._verdict_path(job), verdict.model_dump_json())

    def _verdict_path(self, job: JudgingJob) -> Path:
        return self.path / VERDICTS_DIR / job.task / f"{job.key}.json"


def read_plan(path: Path) -> BenchmarkPlan | None:
    """Reads the plan in a folder, and imports none of the code that it names.

    Returns:
        The plan, or None if the folder has none.

    Raises:
        InputError: If it is damaged, or its format is too new.
    """
    file = path / PLAN_FILE
    if not file.exists():
        return None
    stored = parse_json(read_text(file), file)
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade rllib-m4mr."
        )
    return validate(BenchmarkPlan, stored, str(file))


@contextmanager
def open_folder(path: Path, plan: BenchmarkPlan) -> Iterator[BenchmarkFolder]:
    """Makes a benchmark's folder, or opens one with the same plan, and locks others out of it.

    Raises:
        InputError: If it holds other results, is in use, or can't be written.
    """
    check_output_folder(path, (), overwrite=False)
    lock = filelock.FileLock(path / LOCK_FILE, blocking=False)
    try:
        lock.acquire()  # The system frees it however the process ends.
    except filelock.Timeout:
        raise InputError(f"A benchmark is running in {path}. Wait for it, or stop it.") from None
    try:
        stored = read_plan(path)
        if stored is None:
            _check_no_results(path)
            write_atomically(path / PLAN_FILE, plan.model_dump_json(indent=2) + "\n")
        elif difference := stored.difference_from(plan):
            raise InputError(
                f"{path} holds a benchmark with {difference}. Give the same arguments to resume "
                "it, or choose another --out."
            )
        yield BenchmarkFolder(path, stored or plan)
    finally:
        lock.release()


def _check_no_results(path: Path) -> None:
    for name in (RESULT_FILE, TRAINING_DIR, VERDICTS_DIR, POLICIES_DIR, *TASKS):
        if (path / name).exists():
            raise InputError(f"{path} already holds {name}. Choose another --out.")
