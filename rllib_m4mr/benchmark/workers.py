"""Running the judging jobs: one after another in this process, or side by side on Ray."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from pickle import PicklingError

from rllib_m4mr.benchmark.judging import JudgingJob, Verdict, judge
from rllib_m4mr.benchmark.tasks.cases import TaskData
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.training.user_code import UserCode

STOP_CHECK_INTERVAL_S = 0.25

# Each job as it ends, with its verdict or the reason why there is none.
Outcomes = Iterator[tuple[JudgingJob, Verdict | str]]


def judge_here(jobs: Sequence[JudgingJob], data: Mapping[str, TaskData]) -> Outcomes:
    """Runs the jobs in this process, in order."""
    for job in jobs:
        yield job, judge(job, data[job.task].cases)


def judge_on_ray(
    jobs: Sequence[JudgingJob],
    data: Mapping[str, TaskData],
    stop: threading.Event,
    parallel: int | None,
) -> Outcomes:
    """Runs each job as a Ray task, which Ray starts again if its node dies.

    Args:
        jobs: The jobs.
        data: Each task's data. Workers get the cases through Ray's object store.
        stop: Set it to abandon the jobs that are left.
        parallel: The most jobs to run at once. None runs as many as fit.
    """
    import ray

    remote_judge = ray.remote(_judge_with_code)
    cases = {task: ray.put(data[task].cases) for task in {job.task for job in jobs}}
    waiting = list(jobs)
    running: dict[ray.ObjectRef, JudgingJob] = {}
    try:
        while (waiting or running) and not stop.is_set():
            while waiting and len(running) < (parallel or len(jobs)) and not stop.is_set():
                job = waiting.pop(0)
                try:
                    code = UserCode([job.name]) if is_plugin(job.name) else None
                except (TypeError, ValueError, PicklingError):
                    # Its module holds something that can't be sent, such as a solver's session.
                    yield from judge_here([job], data)
                    continue
                running[remote_judge.remote(job, cases[job.task], code)] = job
            ended, _ = ray.wait(list(running), timeout=STOP_CHECK_INTERVAL_S)
            for reference in ended:
                job = running.pop(reference)
                try:
                    outcome = ray.get(reference)
                except ray.exceptions.RayError as error:
                    outcome = f"Its process failed: {str(error).strip().splitlines()[-1]}"
                yield job, outcome
    finally:
        for reference in running:
            ray.cancel(reference, force=True)


def _judge_with_code(job: JudgingJob, cases: Sequence, code: UserCode | None) -> Verdict | str:
    """Judges on a worker. Unpickling `code` there is what makes the user's router loadable."""
    return judge(job, cases)
