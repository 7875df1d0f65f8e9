"""The named tasks. A released task never changes: to change one, add its next version."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rllib_m4mr.benchmark.tasks import packaged, public_data
from rllib_m4mr.benchmark.tasks.cases import TaskData
from rllib_m4mr.envs import EQUAL_WEIGHTS, InputError, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.evaluation.scorecard import FigureName

TOPOHUB_VERSION = "1.5.1"  # The one that `zoo-v1` was made with.

# The methods that run by default. The first is the strongest classical one.
SMALL_REQUEST_METHODS = (
    "local-search",
    "restarts",
    "exact",
    "refined",
    "policy",
    "outlook-paths",
    "widest",
    "mph",
    "kmb-bw",
    "kmb-delay",
    "kmb-loss",
    "spt",
)
PAPER_METHODS = (*SMALL_REQUEST_METHODS, "outlook-links")
LARGE_REQUEST_METHODS = (
    "local-search",
    "restarts",
    "refined",
    "policy",
    "outlook-paths",
    "widest",
    "kmb-bw",
    "spt",
)
STEINER_METHODS = ("local-search", "restarts", "refined", "mph", "kmb-delay")
STREAM_METHODS = ("priced", "learned", "local-search", "spt")


@dataclass(frozen=True)
class BenchmarkTask:
    """What a task measures, and on which data.

    Attributes:
        summary: A sentence on the task, for lists and captions.
        load: Returns its data. If the task `needs_folder`, it takes that folder.
        digest: The digest of its data. None if the user chooses the instances.
        methods: The methods that run by default, the strongest classical one first.
        figure: The main figure.
        weights: The weights of the score, for a task for single trees.
        reference: The method that finds the best tree, where a case has no `best_known`.
        needs_folder: Whether the data is other people's, which the user must fetch.
    """

    summary: str
    load: Callable[..., TaskData]
    digest: str | None
    methods: tuple[str, ...]
    figure: FigureName = "regret"
    weights: Weights = EQUAL_WEIGHTS
    reference: str | None = "exact"
    needs_folder: bool = False

    @property
    def for_streams(self) -> bool:
        """Whether its cases are streams over time, and not single trees."""
        return self.figure == "loss"


TASKS = {
    "paper-v1": BenchmarkTask(
        "The paper's network and group, on 500 later snapshots of simulated traffic.",
        packaged.load_paper,
        "fb138cfa0535dcb4",
        PAPER_METHODS,
    ),
    "unseen-v1": BenchmarkTask(
        "480 random groups of 2 to 8 receivers, on 24 networks of shapes that training lacks.",
        partial(packaged.load_many_networks, "unseen-v1"),
        "feb0c38d02204be7",
        SMALL_REQUEST_METHODS,
    ),
    "zoo-v1": BenchmarkTask(
        "480 random groups of 2 to 8 receivers, on 24 real networks from the Topology Zoo and "
        "SNDlib, under simulated traffic.",
        partial(packaged.load_many_networks, "zoo-v1"),
        "dc160a2d42797dbb",
        SMALL_REQUEST_METHODS,
    ),
    "large-v1": BenchmarkTask(
        "36 random groups of 20 to 100 receivers, on 12 networks of 100 to 1,000 nodes. Regret is "
        "against the best tree known.",
        partial(packaged.load_many_networks, "large-v1"),
        "f506b0849b921d9c",
        LARGE_REQUEST_METHODS,
        reference=None,
    ),
    "streams-v1": BenchmarkTask(
        "Streams that come and go on the paper's network, over 12 later stretches of simulated "
        "load.",
        partial(packaged.load_streams, "streams-v1"),
        "06262e315a28f4ba",
        STREAM_METHODS,
        figure="loss",
    ),
    "reserved-v1": BenchmarkTask(
        "More reserved streams than fit, on 12 idle networks. All that is lost was refused.",
        partial(packaged.load_streams, "reserved-v1"),
        "bdf4cd743f2f3cfc",
        STREAM_METHODS,
        figure="loss",
    ),
    "capture-v1": BenchmarkTask(
        "The paper's group, on the last 24 of the 120 snapshots that its authors measured.",
        public_data.load_capture,
        "3003f91765168955",
        PAPER_METHODS,
        needs_folder=True,
    ),
    "steinlib-v1": BenchmarkTask(
        "The cheapest tree that joins the terminals, in each of SteinLib's files in the folder.",
        public_data.load_steinlib,
        None,
        STEINER_METHODS,
        figure="excess",
        weights=Weights(bw=0.0, delay=1.0, loss=0.0),
        reference="long-search",
        needs_folder=True,
    ),
    "abilene-v1": BenchmarkTask(
        "Ten sets of generated streams, over a day of the Abilene backbone's measured traffic.",
        partial(public_data.load_measured_trace, "abilene", "AbileneTM"),
        "da888cfc11a2e388",
        STREAM_METHODS,
        figure="loss",
        needs_folder=True,
    ),
    "pod-v1": BenchmarkTask(
        "Ten sets of generated streams, over the measured traffic between eight pods of a data "
        "centre.",
        partial(public_data.load_measured_trace, "pod", "1.hist"),
        "3fef942975bf3732",
        STREAM_METHODS,
        figure="loss",
        needs_folder=True,
    ),
}


def find_task(name: str) -> BenchmarkTask:
    """Returns the task of this name.

    Raises:
        InputError: If there is none.
    """
    if name not in TASKS:
        raise InputError(f"There is no task {name!r:.60}. {suggest(name, TASKS)}")
    return TASKS[name]


def load_data(name: str, folder: Path | None) -> TaskData:
    """Loads a task's data.

    Args:
        name: The task's name.
        folder: Other people's files, for a task that needs them.

    Returns:
        The data. That from a folder may differ from the task's: compare the digests.

    Raises:
        InputError: If the folder is missing or faulty, or the package's own data has changed.
    """
    task = find_task(name)
    if task.needs_folder:
        if folder is None:
            raise InputError(
                f"{name} is on other people's data. Give its folder as --data. The manual's page "
                "on benchmarks says where to get it."
            )
        if not folder.exists():
            raise InputError(f"There is no folder {folder}. Check --data.")
        return task.load(folder)
    fix = f"Install rllib-m4mr again, with topohub=={TOPOHUB_VERSION}."
    try:
        data = task.load()
    except InputError as error:
        raise InputError(f"The data of {name} can't be built: {error} {fix}") from error
    if data.digest != task.digest:
        raise InputError(f"The data of {name} is not what was released. {fix}")
    return data
