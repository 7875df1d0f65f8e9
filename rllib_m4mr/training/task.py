"""The data to learn trees from: a group, and snapshots split for training, validation and test.

Nothing here needs Ray.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors import read_trace, simulate
from rllib_m4mr.collectors.formats.snapshot_files import as_snapshots
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace, random_group
from rllib_m4mr.envs.delivery.link_state import snapshots_of_trace
from rllib_m4mr.envs.objectives.fitting import ObjectiveFit, fit_objective
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.envs.tree_env.rules import Rules
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.remix import remix_snapshots
from rllib_m4mr.training.trace_task import TraceTask, load_trace_task

SIMULATED_SNAPSHOTS = 1200  # How many to simulate when the user gives none.
VALIDATE_ONE_IN = 8
TEST_SHARE = 0.2
MIN_REQUESTS = 256  # With fewer, the best checkpoint is mostly the luckiest.
MAX_VALIDATION_SNAPSHOTS = 512
# Remixes fill the training pool to this many snapshots, or this many readings if that is less.
MAX_POOL_READINGS = 2_000_000

Request = tuple[Snapshot, Group]


@dataclass(frozen=True, repr=False)
class Task:
    """The snapshots and the group that a policy for trees learns from.

    Attributes:
        train: The snapshots that episodes are played on.
        validation: The snapshots that choose the best checkpoint. If there are too few to hold any
            back, this is `train` itself.
        test: The snapshots that judge that checkpoint afterwards. There may be none.
        group: The group of every episode, or None for a random one each time.
        for_streams: False, which tells it from a `TraceTask`.
    """

    train: Sequence[Snapshot]
    validation: Sequence[Snapshot]
    test: Sequence[Snapshot]
    group: Group | None
    for_streams = False

    @classmethod
    def split(
        cls, snapshots: Sequence[Snapshot], group: Group | None, hold_out_test: bool = False
    ) -> "Task":
        """Makes a task that tests on the last fifth, and validates on a seeded eighth of the rest.

        Args:
            snapshots: Snapshots of one topology, oldest first. Those with no working link, or
                with a receiver cut off, are left out.
            group: The group to learn, or None for random ones.
            hold_out_test: Whether to set a test aside at all.

        Returns:
            The task.

        Raises:
            InputError: If too few snapshots are usable, or they are of several topologies.
        """
        usable = _usable_snapshots(snapshots, group)
        if not usable:
            if group and snapshots:
                group.check(snapshots[0])
            raise InputError("No snapshot has a working link. Give one that does.")
        if any(snapshot.topology != usable[0].topology for snapshot in usable):
            raise InputError("The snapshots are of several topologies. Give those of one.")
        if hold_out_test and len(usable) < 2:
            raise InputError("There is one usable snapshot, so none can be held out. Give more.")

        test_count = math.ceil(TEST_SHARE * len(usable)) if hold_out_test else 0
        test_start = len(usable) - test_count
        validation_count = min(test_start // VALIDATE_ONE_IN, MAX_VALIDATION_SNAPSHOTS)
        shuffled = np.random.default_rng(0).permutation(test_start)
        held_out = set(shuffled[:validation_count].tolist())
        train = [usable[index] for index in range(test_start) if index not in held_out]
        validation = [usable[index] for index in sorted(held_out)] or train
        return cls(train, validation, usable[test_start:], group)

    @property
    def topology(self) -> Topology:
        """The topology of the training snapshots."""
        return self.train[0].topology

    @property
    def validates_on_training(self) -> bool:
        """Whether there were too few snapshots to hold any back for validation."""
        return self.validation is self.train

    def rules(self, recipe: Recipe) -> Rules:
        """Makes the options of the environment in which a recipe learns this task.

        Args:
            recipe: The run's settings. Its objective is imported, and tried out on the training
                snapshots alone.

        Returns:
            The options, which are the same on every call and in every process.

        Raises:
            InputError: If the objective is faulty, or the data lacks a link attribute.
        """
        fit = None
        link_attributes = recipe.link_attributes
        if recipe.objective:
            # A model of paths sees the proxy, which must not show it more than the recipe allows.
            allowed = link_attributes if recipe.observation == "paths" else None
            requests = self.requests(self.train, recipe)
            fit = fit_objective(Objective(recipe.objective), requests, allowed)
            if link_attributes is None and recipe.observation == "matrices":
                link_attributes = self.changing_attributes(fit)
        rules = Rules(
            group=self.group,
            receivers=recipe.receivers,
            weights=recipe.weights,
            random_weights=recipe.random_weights,
            objective=recipe.objective,
            objective_fit=fit,
            reward=recipe.reward,
            step_reward_ratio=recipe.step_reward_ratio,
            mask_actions=recipe.mask_actions,
            observation=recipe.observation,  # type: ignore[arg-type]
            link_attributes=link_attributes or (),
            max_steps=recipe.max_episode_steps,
        )
        # These raise now, and not when a held-out snapshot is first routed.
        for name in (*rules.link_attributes, *(fit.attributes if fit else ())):
            for snapshot in (*self.train, *self.validation, *self.test):
                snapshot.attribute(name)
        return rules

    def changing_attributes(self, fit: ObjectiveFit) -> tuple[str, ...]:
        """Lists the attributes that an objective reads, and that change on some link."""
        changing = []
        for name in fit.attributes:
            up = np.array([snapshot.up for snapshot in self.train])
            values = np.array([snapshot.attribute(name) for snapshot in self.train])
            highest = values.max(axis=0, where=up, initial=-np.inf)
            if (up & (values < highest)).any():
                changing.append(name)
        return tuple(changing)

    def training_pool(self, recipe: Recipe) -> list[Snapshot]:
        """Builds the list that episodes draw their snapshots from.

        Args:
            recipe: Gives `remix`, `remix_noise`, `remix_pool` and the `seed`.

        Returns:
            Repeats of the training snapshots, followed by remixes. If the training snapshots
            fill the pool, or `remix` is 0, only those.
        """
        pool_size = min(recipe.remix_pool, MAX_POOL_READINGS // len(self.topology.links))
        if not recipe.remix or len(self.train) >= pool_size:
            return list(self.train)
        rng = np.random.default_rng(recipe.seed)
        remixes = remix_snapshots(
            self.train, round(recipe.remix * pool_size), rng, recipe.remix_noise
        )
        repeats = max(1, (pool_size - len(remixes)) // len(self.train))
        return list(self.train) * repeats + remixes

    def requests(self, snapshots: Sequence[Snapshot], recipe: Recipe) -> list[Request]:
        """Pairs snapshots with groups, to judge a policy on.

        Args:
            snapshots: The snapshots to route on.
            recipe: Its `receivers` is the size of random groups.

        Returns:
            The task's group on each snapshot. If it has none, enough seeded random groups on each
            to make at least `MIN_REQUESTS`.
        """
        if self.group:
            return [(snapshot, self.group) for snapshot in snapshots]
        rng = np.random.default_rng(0)
        return [
            (snapshot, random_group(snapshot, *recipe.receivers, rng))
            for snapshot in snapshots
            for _ in range(math.ceil(MIN_REQUESTS / len(snapshots)))
        ]

    def validation_requests(self, recipe: Recipe) -> list[Request]:
        """Makes the requests that choose the best checkpoint.

        Args:
            recipe: Its `receivers` is the size of random groups.

        Returns:
            Requests on the validation snapshots. For a fixed group, a few held-out snapshots are
            topped up with remixes of themselves.
        """
        snapshots = list(self.validation)
        shortfall = MIN_REQUESTS - len(snapshots)
        if self.group and shortfall > 0 and not self.validates_on_training:
            remixes = remix_snapshots(snapshots, shortfall, np.random.default_rng(0))
            snapshots += _usable_snapshots(remixes, self.group)
        return self.requests(snapshots, recipe)

    def fingerprint(self, recipe: Recipe | None = None) -> str:
        """Returns a digest of the group and readings, by which a resumed run knows its data.

        Args:
            recipe: Further link attributes count only if it has an objective or shows some. Runs
                that began when readers dropped them have neither.
        """
        counts_attributes = recipe and (recipe.objective or recipe.link_attributes)
        group = self.group and (self.group.source, sorted(self.group.receivers))
        digest = hashlib.sha256(repr((group, self.topology.links)).encode())
        for snapshot in (*self.train, *self.validation, *self.test):
            readings = [snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss, snapshot.up]
            if counts_attributes:
                readings += [values for _, values in sorted(snapshot.attributes.items())]
            # In single precision, so that a simulation's last digits may differ between machines.
            digest.update(np.array(readings, "<f4").tobytes())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Task({len(self.train)} training snapshots, {self.group or 'random groups'})"

    def __deepcopy__(self, memo: object) -> "Task":
        # RLlib copies its config often, and a task is large and never changes.
        return self


class ManyNetworksTask(Task):
    """Random groups on many networks. No network is in more than one of the three sets."""

    def training_pool(self, recipe: Recipe) -> list[Snapshot]:
        """Returns the training snapshots as they are, since remixing needs one topology."""
        return list(self.train)


class GeneratedTask(ManyNetworksTask):
    """The task on the networks that `generated_task` makes."""

    def __reduce__(self) -> tuple[object, tuple[()]]:
        # Making it again is cheaper than a copy in every checkpoint.
        return generated_task, ()


AnyTask = Task | TraceTask


@cache
def generated_task() -> GeneratedTask:
    """Returns the task on generated networks, which is the same every time."""
    # The arguments are the networks, the snapshots of each, and the range of their sizes in nodes.
    # Late: it loads SciPy's graph routines, which Ray's workers don't need.
    from rllib_m4mr.collectors.simulation.random_networks import generate_snapshots

    train = generate_snapshots(600, 20, (6, 100), seed=0)
    validation = generate_snapshots(128, 8, (10, 100), seed=1)
    test = generate_snapshots(128, 8, (10, 100), seed=2)
    return GeneratedTask(train, validation, test, None)


def load_task(
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    hold_out_test: bool = False,
    recipe: Recipe | None = None,
) -> Task:
    """Makes a task for trees from measured snapshots, simulated traffic or generated networks.

    Args:
        snapshots: Measured snapshots, or their file.
        topology: The network to simulate traffic on instead, by default the paper's.
        group: The group to learn, or None for random ones.
        hold_out_test: Whether to set the last snapshots aside as a test.
        recipe: If its model fits any topology, and no snapshots, topology or group are given, the
            task is on generated networks.

    Returns:
        The task.

    Raises:
        InputError: If both snapshots and a topology are given, or the data is unusable.
    """
    nothing_given = snapshots is None and topology is None and group is None
    if nothing_given and recipe and recipe.fits_any_topology:
        return generated_task()
    if snapshots is not None and topology is not None:
        raise InputError(
            "--snapshots and --topology are alternatives. Give one, or a log of load as --trace."
        )
    if snapshots is None:
        snapshots = simulate("paper" if topology is None else topology, SIMULATED_SNAPSHOTS)
    return Task.split(as_snapshots(snapshots), group, hold_out_test)


def load_task_for_recipe(
    recipe: Recipe,
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
    hold_out_test: bool = False,
) -> AnyTask:
    """Makes the kind of task that a recipe needs: traces for the forecast model, else snapshots.

    Args:
        recipe: What will be trained.
        snapshots: Measured snapshots, or their file.
        topology: The network to simulate traffic on. With a file of load, it supplies that
            log's capacities and delays instead.
        group: The group to learn, or None for random ones.
        trace: A trace, or a log of load. A model for trees learns from its steps as snapshots.
            With None, the forecast model learns from generated traces.
        hold_out_test: Whether to set the latest data aside as a test.

    Returns:
        The task.

    Raises:
        InputError: If the data is of the wrong kind for the recipe, or is unusable.
    """
    if trace is not None and snapshots is not None:
        raise InputError("--snapshots and --trace are alternatives. Give one.")
    if isinstance(trace, str | Path):
        trace = read_trace(trace, topology=topology)
        topology = None
    if trace is not None and topology is not None:
        raise InputError("A Trace has its own topology. Give the topology to read_trace instead.")
    if recipe.for_streams:
        if snapshots is not None or topology is not None or group is not None:
            raise InputError(
                "This recipe learns from a trace, with random streams. Give --trace, and leave out "
                "--snapshots, --source and --receivers; `m4mr simulate --trace` makes a trace."
            )
        return load_trace_task(trace, hold_out_test)
    if trace is not None:
        snapshots = snapshots_of_trace(trace)
    return load_task(
        snapshots=snapshots,
        topology=topology,
        group=group,
        hold_out_test=hold_out_test,
        recipe=recipe,
    )


def _usable_snapshots(snapshots: Sequence[Snapshot], group: Group | None) -> list[Snapshot]:
    """Those that have a working link, and cut off none of the group's receivers."""
    return [
        snapshot
        for snapshot in snapshots
        if snapshot.up.any() and not (group and group.unreachable(snapshot))
    ]
