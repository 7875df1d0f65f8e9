"""A benchmark under way: the jobs that are left, and each task's result once there are none."""

from collections.abc import Mapping

from rich.console import Console

from rllib_m4mr.benchmark.folder import BenchmarkFolder
from rllib_m4mr.benchmark.judging import JudgingJob, Verdict
from rllib_m4mr.benchmark.plan import installed_versions
from rllib_m4mr.benchmark.results import (
    BenchmarkResult,
    best_values,
    combine_verdicts,
)
from rllib_m4mr.benchmark.tasks.cases import TaskData, TreeData
from rllib_m4mr.benchmark.tasks.catalogue import TASKS
from rllib_m4mr.benchmark.trials import BenchmarkTrials
from rllib_m4mr.benchmark.workers import Outcomes
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.evaluation.baselines import kind_of
from rllib_m4mr.evaluation.scorecard import MethodRuns, make_scorecard
from rllib_m4mr.routing import load_policy
from rllib_m4mr.sweep.results.progress import print_plain


class BenchmarkProgress:
    """Keeps track of a benchmark's judging. Verdicts are stored, and failures are tried again.

    Args:
        folder: The benchmark's folder.
        data: Each task's data, by its name.
        trials: The training runs, or None if there is no recipe.
    """

    def __init__(
        self, folder: BenchmarkFolder, data: Mapping[str, TaskData], trials: BenchmarkTrials | None
    ) -> None:
        self._folder = folder
        self._data = data
        self._trials = trials
        self._failures: dict[str, dict[str, str]] = {task: {} for task in data}
        self._has_judged = False

    def jobs_left(self) -> list[JudgingJob]:
        """Lists the jobs with no stored verdict. A recipe has none until its policy is exported."""
        jobs = []
        for task, task_plan in self._folder.plan.tasks.items():
            for method in dict.fromkeys([*self._reference(task), *task_plan.methods]):
                jobs += self._method_jobs(task, method)
            for recipe in task_plan.recipes:
                jobs += self._recipe_jobs(task, recipe)
        return [job for job in jobs if self._verdict(job) is None]

    def record(self, outcomes: Outcomes, console: Console) -> None:
        """Stores each job's outcome as it comes, and prints a line for it."""
        for job, outcome in outcomes:
            self._has_judged = True
            who = job.name if job.seed is None else f"{job.name} with seed {job.seed}"
            if isinstance(outcome, Verdict):
                self._folder.write_verdict(job, outcome)
                print_plain(console, f"Judged {who} on {job.task}.")
            else:
                self._failures[job.task][job.name] = outcome
                print_plain(console, f"{who} failed on {job.task}. {outcome}")

    def result(self, task: str) -> tuple[BenchmarkResult, dict[str, MethodRuns]]:
        """Puts together a task's result, once every job has been run.

        Returns:
            The result, and each method's figure on every case. A method or recipe that failed with
            any seed is left out, since a mean of the other seeds would flatter it.

        Raises:
            InputError: If the reference method failed, so that there is nothing to measure against.
        """
        plan = self._folder.plan
        data = self._data[task]
        failures = self._failures[task] | self._training_failures(task)
        reference = None
        for method in self._reference(task):
            if method in failures:
                raise InputError(f"{task} needs {method}, which failed. {failures[method]}")
            reference = self._verdict(JudgingJob(task, method))
        best = best_values(data, reference)

        runs = {}
        for name in (*plan.tasks[task].methods, *plan.tasks[task].recipes):
            if name in failures:
                continue
            is_recipe = name in plan.recipes
            jobs = self._recipe_jobs(task, name) if is_recipe else self._method_jobs(task, name)
            verdicts = {job.seed: verdict for job in jobs if (verdict := self._verdict(job))}
            policy = jobs[0].policy
            kind = policy.manifest.trained_by if policy else kind_of(name)
            seconds = self._training_seconds(task, name) if is_recipe else None
            runs[name] = combine_verdicts(TASKS[task], kind, verdicts, best, seconds)
        card = make_scorecard(TASKS[task].figure, runs, data.clusters, plan.seeds)
        result = BenchmarkResult(
            **dict(card),
            task=task,
            summary=TASKS[task].summary,
            digest=data.digest,
            recipes={name: plan.recipes[name] for name in plan.tasks[task].recipes},
            versions=plan.versions,
            machine=plan.machine,
            notes=self._notes(task, runs),
            failures=failures,
        )
        return result, runs

    def _reference(self, task: str) -> list[str]:
        """Returns the task's reference method in a list, if some case needs it."""
        data = self._data[task]
        reference = TASKS[task].reference
        if reference is None or not isinstance(data, TreeData):
            return []
        return [reference] if any(case.best_known is None for case in data.cases) else []

    def _method_jobs(self, task: str, method: str) -> list[JudgingJob]:
        if is_plugin(method):
            return [JudgingJob(task, method, seed) for seed in range(self._folder.plan.seeds)]
        return [JudgingJob(task, method)]

    def _recipe_jobs(self, task: str, recipe: str) -> list[JudgingJob]:
        jobs = []
        for seed in self._folder.plan.seeds_of(recipe):
            path = self._folder.policy_path(task, recipe, seed)
            if path.exists():
                jobs.append(JudgingJob(task, recipe, seed, load_policy(path)))
        return jobs

    def _verdict(self, job: JudgingJob) -> Verdict | None:
        return self._folder.read_verdict(job, len(self._data[job.task].cases))

    def _training_failures(self, task: str) -> dict[str, str]:
        return {
            trial.recipe: f"Seed {trial.seed} failed. {record.error}"
            for trial, record in (self._trials.records if self._trials else ())
            if task in trial.tasks and record.status != "finished"
        }

    def _training_seconds(self, task: str, recipe: str) -> list[float]:
        return [
            record.seconds
            for trial, record in (self._trials.records if self._trials else ())
            if task in trial.tasks and trial.recipe == recipe
        ]

    def _notes(self, task: str, runs: Mapping[str, MethodRuns]) -> list[str]:
        plan = self._folder.plan
        data = self._data[task]
        notes = []
        if TASKS[task].digest not in (None, data.digest):
            notes.append(
                f"The data differs from that of {task}, so don't cite these figures as it."
            )
        if self._reference(task) == ["long-search"]:
            notes.append(
                "Where optima.csv gives no cost, the reference is the tree of long-search. That is "
                "optimal only with few terminals, so the true excess may be higher."
            )
        if plan.seeds == 1 and any(method.seeds for method in runs.values()):
            notes.append("There is one seed, so the intervals leave out how much seeds differ.")
        if len(set(data.clusters)) == 1:
            notes.append("There is one case, so the intervals leave out how much cases differ.")
        for name, method in runs.items():
            if fallbacks := method.further.get("fallbacks"):
                notes.append(
                    f"In a mean case, {fallbacks:.0f} of the trees of {name} would have broken a "
                    "reservation, so the stream's old tree or that of priced stood in."
                )
        for name in plan.recipes:
            notes += self._recipe_notes(task, name)
        if self._has_judged and plan.versions != installed_versions():
            notes.append("The benchmark was resumed with other versions than those recorded.")
        return notes

    def _recipe_notes(self, task: str, name: str) -> list[str]:
        recipe = self._folder.plan.recipe(name)
        if name not in self._folder.plan.tasks[task].recipes:
            return [f"The recipe {name} does not suit this task, and was not run on it."]
        notes = []
        if recipe.start_from == "packaged":
            notes.append(f"{name} starts from the packaged weights, whose training is not counted.")
        elif recipe.start_from:
            notes.append(
                f"{name} starts from a policy file, whose training is not counted, and which may "
                "have seen the test set."
            )
        if recipe.for_streams:
            return notes
        if recipe.objective:
            notes.append(f"{name} trained for {recipe.objective}, and is judged by the score.")
        elif recipe.weights != TASKS[task].weights and not recipe.random_weights:
            notes.append(f"{name} trained for other weights than those that it is judged by.")
        return notes
