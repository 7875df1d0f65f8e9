"""A benchmark from start to finish: check the input, train, judge, and write the results."""

import importlib.util
import shlex
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.console import Console

from rllib_m4mr.benchmark.folder import BenchmarkFolder, open_folder, read_plan
from rllib_m4mr.benchmark.judging import JudgingJob, judge
from rllib_m4mr.benchmark.plan import BenchmarkPlan, Recipes, make_plan
from rllib_m4mr.benchmark.progress import BenchmarkProgress
from rllib_m4mr.benchmark.results import BenchmarkResult
from rllib_m4mr.benchmark.tasks.cases import REQUESTS_FILE, TEST_FILE, TRAIN_FILE, TaskData
from rllib_m4mr.benchmark.tasks.catalogue import TASKS, find_task, load_data
from rllib_m4mr.benchmark.trials import BenchmarkTrials, check_recipes_run
from rllib_m4mr.benchmark.workers import judge_here, judge_on_ray
from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.collectors.files.atomic import check_output_folder
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.sweep.results.progress import print_plain
from rllib_m4mr.sweep.storage import URI_SCHEME
from rllib_m4mr.training.ray_runtime import check_address, ray_session
from rllib_m4mr.training.signals import sigterm_as_interrupt, stopping_on_signal


@sigterm_as_interrupt()
def run_benchmark(
    tasks: str | Sequence[str] = (),
    *,
    out: str | Path,
    recipes: str | Path | Recipes = (),
    seeds: int | None = None,
    methods: str | Sequence[str] | None = None,
    data: str | Path | None = None,
    address: str | None = None,
    parallel: int | None = None,
    resume: bool = False,
    console: Console | None = None,
) -> dict[str, BenchmarkResult]:
    """Trains recipes over several seeds, runs the baselines, and judges all on fixed test sets.

    If `out` holds a benchmark with the same arguments, this continues it.

    Args:
        tasks: A task's name, such as `paper-v1`, or several.
        out: The folder for the results. With several tasks, each gets a folder in it.
        recipes: Built-in names or YAML files, each of which goes by its file's name without the
            ending. Or a dict of those or of `Recipe`s, by name.
        seeds: How many seeds each recipe trains with, and each router of your own runs with. The
            default is 3.
        methods: The methods to run, as a list or separated by commas: built-in names, or your
            `Router` or `StreamRouter` as `module:name`. By default they are the task's baselines.
            If none is classical, the task's strongest classical one is added.
        data: The folder of other people's files, for a task that needs them.
        address: A Ray cluster to join, as `HOST:PORT` or `auto`. None runs on this machine.
        parallel: The most trials or methods to run at once. None runs as many as fit.
        resume: Whether `out` must hold a benchmark already. Then `tasks` may be left out, with the
            other arguments that say what to run, unless they name your own code.
        console: The Rich console for progress and tables. None prints to standard output.

    Returns:
        Each task's result, by the task's name.

    Raises:
        InputError: If an argument or the data is faulty, or `out` holds other results or is in use.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once the work so far has been saved.

    Example:
        >>> from rich.console import Console
        >>> import rllib_m4mr as m4mr
        >>> quiet = Console(quiet=True)
        >>> results = m4mr.run_benchmark("paper-v1", methods="spt,widest", out="b", console=quiet)
        >>> result = results["paper-v1"]
        >>> result.best_classical, result.methods["spt"].minus_best_classical.low > 0
        ('widest', True)
    """
    console = console or Console()
    if URI_SCHEME.match(str(out)):
        raise InputError(f"--out is {out}. A benchmark needs a folder on this machine.")
    if parallel is not None and parallel < 1:
        raise InputError(f"parallel is {parallel}. Give 1 or more.")
    if address is not None:
        check_address(address)
    out = Path(out)
    stored = read_plan(out)
    if resume and stored is None:
        raise InputError(f"{out} holds no benchmark to resume. Check --out, or leave out --resume.")

    recipes = [recipes] if isinstance(recipes, str | Path) else recipes
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    folder_of_data = None if data is None else Path(data)
    says_what_to_run = tasks or recipes or seeds is not None or methods is not None
    if resume and stored and not says_what_to_run:
        plan, task_data = _reopen_plan(stored, out, folder_of_data)
    else:
        task_data = _load_tasks([tasks] if isinstance(tasks, str) else tasks, folder_of_data)
        plan = make_plan(task_data, recipes, seeds, methods, folder_of_data)
    _try_own_routers(plan, task_data)
    if plan.recipes:
        check_recipes_run(plan, task_data)

    with open_folder(out, plan) as folder:
        try:
            return _run(folder, task_data, address, parallel, console)
        except KeyboardInterrupt:
            again = "the same command" if plan.plugins else _resume_command(out, address, parallel)
            print_plain(console, f"Stopped. To go on, run {again}")
            raise


def write_benchmark_data(task: str, folder: str | Path, *, data: str | Path | None = None) -> None:
    """Writes a task's training data and test set as files that other programs can read.

    Args:
        task: The task's name.
        folder: Where the files go. For `paper-v1` they are train.csv, test.csv and requests.jsonl.
        data: The folder of other people's files, for a task that needs them.

    Raises:
        InputError: If there is no such task, its data is faulty, or `folder` holds such files.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> m4mr.write_benchmark_data("paper-v1", "paper")
        >>> len(m4mr.read_snapshots("paper/test.csv"))
        500
    """
    folder = Path(folder)
    check_output_folder(folder, (), overwrite=False)
    for name in (TRAIN_FILE, TEST_FILE, REQUESTS_FILE, "train", "test"):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}. Choose another folder.")
    _load_tasks([task], None if data is None else Path(data))[task].write(folder)


def _load_tasks(names: Sequence[str], folder: Path | None) -> dict[str, TaskData]:
    if not names:
        raise InputError(f"No task is given. Choose from {', '.join(TASKS)}.")
    tasks = {name: find_task(name) for name in names}
    if folder is not None and not any(task.needs_folder for task in tasks.values()):
        raise InputError(f"The data of {names[0]} comes with the package. Leave out --data.")
    data = {name: load_data(name, folder) for name in tasks}
    for name, task in tasks.items():
        if task.digest not in (None, data[name].digest):
            warn(
                f"The data in {folder} differs from that of {name}, so its figures can't be "
                "compared with published ones."
            )
    return data


def _reopen_plan(
    stored: BenchmarkPlan, out: Path, folder: Path | None
) -> tuple[BenchmarkPlan, dict[str, TaskData]]:
    """Checks a stored plan as if its arguments had been given again."""
    if stored.plugins:
        # Anyone could have written the folder, so it can't name code to run.
        raise InputError(
            f"The benchmark in {out} runs your own code: {', '.join(stored.plugins)}. To resume "
            "it, give the whole command again."
        )
    if folder is None and stored.data is not None:
        folder = Path(stored.data)
    data = _load_tasks(list(stored.tasks), folder)
    recipes = {name: stored.recipe(name) for name in stored.recipes}
    plan = make_plan(data, recipes, stored.seeds, None, folder)
    for name, task_plan in plan.tasks.items():
        task_plan.methods = stored.tasks[name].methods
    return plan, data


def _try_own_routers(plan: BenchmarkPlan, data: Mapping[str, TaskData]) -> None:
    """Runs each of the user's routers on one case, so that a mistake shows before any training."""
    for task, task_plan in plan.tasks.items():
        for method in filter(is_plugin, task_plan.methods):
            outcome = judge(JudgingJob(task, method, seed=0), data[task].cases[:1])
            if isinstance(outcome, str):
                raise InputError(f"{method} failed on {task}. {outcome}")


def _run(
    folder: BenchmarkFolder,
    data: Mapping[str, TaskData],
    address: str | None,
    parallel: int | None,
    console: Console,
) -> dict[str, BenchmarkResult]:
    trials = BenchmarkTrials(folder, data) if folder.plan.recipes else None
    progress = BenchmarkProgress(folder, data, trials)
    must_train = trials is not None and not trials.have_ended
    if trials and not must_train:
        trials.export_policies()
    # The built-in methods of one task take less time than Ray takes to start and to load them.
    ray_pays = len(data) > 1 and importlib.util.find_spec("ray") is not None
    side_by_side = ray_pays if parallel is None else parallel > 1

    if not must_train and not progress.jobs_left():
        print_plain(console, f"{folder.path} holds this benchmark whole, so nothing is run again.")
    elif must_train or address or side_by_side:
        stop = threading.Event()
        with stopping_on_signal(stop.set), ray_session(address=address, dashboard=True) as session:
            print_plain(console, session.dashboard_help)
            if trials and must_train:
                trials.run(console, stop, parallel, on_cluster=not session.is_private)
                if not stop.is_set():
                    trials.export_policies()
            progress.record(judge_on_ray(progress.jobs_left(), data, stop, parallel), console)
        if stop.is_set():
            raise KeyboardInterrupt
    else:
        progress.record(judge_here(progress.jobs_left(), data), console)
    return {task: _publish(task, progress, folder, data[task], console) for task in data}


def _publish(
    task: str,
    progress: BenchmarkProgress,
    folder: BenchmarkFolder,
    data: TaskData,
    console: Console,
) -> BenchmarkResult:
    """Writes and prints a task's result."""
    # Imported late: it loads Matplotlib, which bad input shouldn't have to wait for.
    from rllib_m4mr.benchmark.report import remarks, result_table, write_result

    result, runs = progress.result(task)
    write_result(result, runs, data.case_names, folder.results_path(task))
    if result.methods:
        table = result_table(result)
        print_plain(console, f"\n{table.title}")
        table.print_to(console)
    for remark in remarks(result):
        print_plain(console, remark)
    print_plain(console, f"Results: {folder.results_path(task)}")
    return result


def _resume_command(out: Path, address: str | None, parallel: int | None) -> str:
    words = ["m4mr", "benchmark", "--resume", "--out", str(out)]
    if address:
        words += ["--address", address]
    if parallel:
        words += ["--parallel", str(parallel)]
    return shlex.join(words)
