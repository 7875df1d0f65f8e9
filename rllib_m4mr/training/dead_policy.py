"""Detects a dead run: a policy that gives the same tree whatever the links read."""

from collections.abc import Sequence

from rllib_m4mr.envs import Group, Snapshot, Tree, measure
from rllib_m4mr.envs.problem.objective import Objective, ObjectiveFunction
from rllib_m4mr.routing import Policy, Router, make_router
from rllib_m4mr.routing.methods.objective_search import ObjectiveSearchRouter
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task

PROBE_SNAPSHOTS = 48
PROBE_GROUPS = 4  # For a policy that learned random groups.
MIN_REGRET = 1e-9  # Less is a tie between trees, or rounding.


def dead_policy_warning(policy: Policy, task: AnyTask, recipe: Recipe) -> str | None:
    """Checks whether a trained policy ignores the state of the links.

    It routes a few groups on snapshots that differ only in their readings.

    Args:
        policy: The trained policy.
        task: The data that it was trained on.
        recipe: The run's settings.

    Returns:
        A warning if each group always gets one tree, although a search finds different ones that
        are better by the score, or by the recipe's objective. Otherwise None.
    """
    if not isinstance(task, Task):
        return None
    first = task.train[0]
    snapshots = [
        snapshot
        for snapshot in task.train
        if snapshot.topology == first.topology and (snapshot.up == first.up).all()
    ]
    snapshots = snapshots[:: max(1, len(snapshots) // PROBE_SNAPSHOTS)][:PROBE_SNAPSHOTS]
    groups = [group for _, group in task.requests([first], recipe)][:PROBE_GROUPS]

    router = make_router("policy", policy=policy, weights=recipe.weights)
    for group in groups:
        if len({router.route(snapshot, group).links for snapshot in snapshots}) > 1:
            return None
    search, judge, tolerance = _search_and_judge(task, recipe)
    if not any(_best_trees_differ(snapshots, group, search, judge, tolerance) for group in groups):
        return None
    return (
        f"The policy gives the same tree on all {len(snapshots)} snapshots that were tried, "
        "although the best trees differ. It has not learned to read the links. Train for longer, "
        "lower lr, or start from the recipe `default`."
    )


def _search_and_judge(task: Task, recipe: Recipe) -> tuple[Router, ObjectiveFunction, float]:
    """A router for what the run optimises, the measure of that, and the least gap that counts."""
    fit = task.rules(recipe).objective_fit
    if recipe.objective and fit:
        objective = Objective(recipe.objective)
        return ObjectiveSearchRouter(objective, fit.proxy), objective, MIN_REGRET * fit.spread

    def score(snapshot: Snapshot, tree: Tree) -> float:
        return measure(snapshot, tree, recipe.weights).score

    return make_router("local-search", weights=recipe.weights), score, MIN_REGRET


def _best_trees_differ(
    snapshots: Sequence[Snapshot],
    group: Group,
    search: Router,
    judge: ObjectiveFunction,
    tolerance: float,
) -> bool:
    """Whether no one tree that the search finds is as good as its own tree on every snapshot."""
    trees = [search.route(snapshot, group) for snapshot in snapshots]
    best_total = sum(map(judge, snapshots, trees))
    return all(
        best_total - sum(judge(snapshot, tree) for snapshot in snapshots) >= tolerance
        for tree in set(trees)
    )
