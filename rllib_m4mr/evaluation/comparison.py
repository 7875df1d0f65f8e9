"""Runs several routers on the same requests, and measures each tree's regret.

A tree's *regret* is how far its score falls short of the best score for its request. The best comes
from the exact method where that runs, and otherwise from local search and the compared methods.
With a user's objective, that is the score, and `objective-search` stands in for both.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from rllib_m4mr.collectors.formats.requests import Request
from rllib_m4mr.envs import Group, Snapshot, Tree, TreeMetrics, Weights, measure
from rllib_m4mr.envs.objectives.fitting import fit_objective
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.evaluation.entries import EXACT_METHOD, Method, make_routers, policy_labels
from rllib_m4mr.evaluation.results import Evaluation, RegretReference, RequestResult, summarise
from rllib_m4mr.routing import Policy, Router, make_router
from rllib_m4mr.routing.methods.exact import TooLargeError
from rllib_m4mr.routing.methods.objective_search import OBJECTIVE_SEARCH, ObjectiveSearchRouter
from rllib_m4mr.routing.policy import PACKAGED_POLICY

# This method gives the reference tree where the exact one does not.
FALLBACK_REFERENCE = "local-search"
LOWER_BOUND_NOTE = (
    f"regret is against the best tree found by {FALLBACK_REFERENCE} or a listed method, and the "
    "true regret may be higher."
)
PROGRESS_REDRAW_S = 0.25
# Scores this close, for each unit of weight, differ by rounding alone.
SCORE_TOLERANCE = 1e-9


class _TimedTree(NamedTuple):
    """A pruned tree, how many branches were cut off it, and the time to grow and prune it."""

    tree: Tree
    spare_branches: int
    ms: float


# A router's answer to a request: a tree, or its refusal of the request as too large.
_Attempt = _TimedTree | TooLargeError


class _Yardstick(NamedTuple):
    """What trees are measured by, and how the best one is looked for where no optimum is known."""

    measure: Callable[[Snapshot, Tree], TreeMetrics]
    search: Router
    tolerance: float


def compare_routers(
    requests: Sequence[Request],
    methods: Sequence[Method] | None,
    policies: Sequence[Policy],
    weights: Weights,
    description: str = "",
    notes: Sequence[str] = (),
    exact: bool = True,
    objective: Objective | None = None,
) -> Evaluation:
    """Routes every request with every method, and compares the trees.

    Args:
        requests: Pairs of a snapshot and a group.
        methods: The routers, or their names. None means all that are registered.
        policies: The policies for the routers that use one. With none they use the packaged one.
        weights: The weights of the score.
        description: What is being evaluated, for the result.
        notes: Cautions for the reader, to which the result adds its own.
        exact: Whether to find the optimum with the exact method, even if `methods` omits it.
        objective: What measures the trees in place of the score. It has no exact method.

    Returns:
        The results of each method that answered every request.

    Raises:
        InputError: If `methods` is empty, names an unknown method, or contradicts `exact`.
        TooLargeError: If every method refused some request as too large.
    """
    yardstick = _by_objective(objective, requests) if objective else _by_score(weights)
    objective_search = yardstick.search if objective else None
    routers = make_routers(methods, policies, weights, exact, objective_search)
    attempts = {method: _route_all(method, router, requests) for method, router in routers.items()}
    optima: Sequence[_Attempt | None]
    if objective or not exact:
        optima = [None] * len(requests)
    elif EXACT_METHOD in attempts:
        optima = attempts[EXACT_METHOD]
    else:
        optima = _route_all(EXACT_METHOD, make_router(EXACT_METHOD, weights=weights), requests)
    trees = _complete_answers(attempts)
    outcomes = _score_all(requests, trees, optima, yardstick)

    notes = list(notes)
    refusals = _refusals(optima)
    if objective:
        notes.append(objective_note(objective.name))
    elif refusals:
        notes.append(
            f"exact is out of reach for {len(refusals)} of {len(requests)} requests, so it has no "
            f"row. There, {LOWER_BOUND_NOTE} {refusals[0]}"
        )
    elif not exact:
        notes.append(f"exact was not run, so {LOWER_BOUND_NOTE}")
    if left_out := [method for method in attempts if method not in trees and not refusals]:
        notes.append(f"Left out, since a request was too large: {', '.join(left_out)}.")
    objective_name = objective.name if objective else None
    groups = [group for _, group in requests]
    # A user's router need not have called `Router.__init__`.
    used = [getattr(routers[method], "policy", None) for method in trees]
    used_policies = [policy for policy in dict.fromkeys(used) if isinstance(policy, Policy)]
    for policy, label in zip(used_policies, policy_labels(used_policies), strict=True):
        prefix = f"{label}: " if len(used_policies) > 1 else ""
        notes += [prefix + note for note in _policy_notes(policy, groups, weights, objective_name)]

    summary = {method: summarise(results) for method, results in outcomes.items()}
    has_optima = exact and not refusals and not objective
    regret_against: RegretReference = "optimum" if has_optima else "best tree found"
    return Evaluation(
        description, weights, regret_against, summary, outcomes, notes, objective_name
    )


def objective_note(name: str) -> str:
    """Returns what a reader must know of results that a user's objective measured."""
    return (
        f"The score is the objective {name}. No optimum is known for it, so regret is against the "
        f"best tree found by {OBJECTIVE_SEARCH} or a listed method, and the true regret may be "
        f"higher. {OBJECTIVE_SEARCH} is a heuristic with no model. The other classical methods "
        "don't know the objective."
    )


def other_groups_warning(policy: Policy, groups: Sequence[Group]) -> str | None:
    """Returns a warning if the policy was trained for one group, and `groups` include others."""
    trained = policy.manifest.group
    if trained is None:
        return None
    others = [
        group
        for group in groups
        if group.source != trained.source or set(group.receivers) != set(trained.receivers)
    ]
    if not others:
        return None
    return (
        f"the policy was trained for {trained}, but {len(others)} of {len(groups)} "
        f"requests are for other groups, such as {others[0]}. Their trees are valid but may "
        "be poor."
    )


def format_weights(weights: Weights) -> str:
    """Returns the weights as `--weights` takes them, such as "1,1,1"."""
    return ",".join(f"{weight:g}" for weight in weights)


def _by_score(weights: Weights) -> _Yardstick:
    search = make_router(FALLBACK_REFERENCE, weights=weights)
    return _Yardstick(partial(measure, weights=weights), search, SCORE_TOLERANCE * sum(weights))


def _by_objective(objective: Objective, requests: Sequence[Request]) -> _Yardstick:
    def measure_objective(snapshot: Snapshot, tree: Tree) -> TreeMetrics:
        return replace(measure(snapshot, tree), score=objective(snapshot, tree))

    fit = fit_objective(objective, requests)
    search = ObjectiveSearchRouter(objective, fit.proxy)
    return _Yardstick(measure_objective, search, SCORE_TOLERANCE * fit.spread)


def _route_all(method: str, router: Router, requests: Sequence[Request]) -> list[_Attempt]:
    attempts: list[_Attempt] = []
    warmed_up = False
    for snapshot, group in _with_progress(method, requests):
        try:
            if not warmed_up:
                router.route(snapshot, group)  # The first tree pays for imports and compilation.
                warmed_up = True
            attempts.append(_route_timed(router, snapshot, group))
        except TooLargeError as refusal:
            attempts.append(refusal.with_traceback(None))
    return attempts


def _route_timed(router: Router, snapshot: Snapshot, group: Group) -> _TimedTree:
    start = time.perf_counter()
    grown = router.grown(snapshot, group)
    tree = grown.pruned()
    ms = (time.perf_counter() - start) * 1000
    nodes = {node for link in tree.links for node in link}
    cuts = [child for parent, child in grown.links if parent in nodes and child not in nodes]
    return _TimedTree(tree, spare_branches=len(cuts), ms=ms)


def _with_progress(method: str, requests: Sequence[Request]) -> Iterator[Request]:
    """Yields the requests, with a progress bar if there is a terminal.

    The bar is drawn between trees, since a thread that drew it would disturb their times.
    """
    console = Console(stderr=True)
    if not console.is_interactive:
        yield from requests
        return
    with Progress(console=console, auto_refresh=False, transient=True) as progress:
        bar = progress.add_task(escape(method), total=len(requests))
        drawn_at = 0.0
        for done, request in enumerate(requests):
            if time.monotonic() - drawn_at > PROGRESS_REDRAW_S:
                progress.update(bar, completed=done, refresh=True)
                drawn_at = time.monotonic()
            yield request


def _refusals(attempts: Sequence[_Attempt | None]) -> list[TooLargeError]:
    return [attempt for attempt in attempts if isinstance(attempt, TooLargeError)]


def _complete_answers(attempts: Mapping[str, Sequence[_Attempt]]) -> dict[str, list[_TimedTree]]:
    """Returns the trees of each method that refused nothing. With none, raises a refusal."""
    complete = {}
    refusals = []
    for method, answers in attempts.items():
        trees = [answer for answer in answers if isinstance(answer, _TimedTree)]
        if len(trees) == len(answers):
            complete[method] = trees
        else:
            refusals += _refusals(answers)
    if not complete:
        raise refusals[0]
    return complete


def _score_all(
    requests: Sequence[Request],
    trees: Mapping[str, Sequence[_TimedTree]],
    optima: Sequence[_Attempt | None],
    yardstick: _Yardstick,
) -> dict[str, list[RequestResult]]:
    """Measures each method's tree for each request, and its regret against the best."""
    outcomes: dict[str, list[RequestResult]] = {method: [] for method in trees}
    for index, (snapshot, group) in enumerate(requests):
        optimum = optima[index]
        regret_against: RegretReference
        if isinstance(optimum, _TimedTree):
            reference_tree = optimum.tree
            regret_against = "optimum"
        elif OBJECTIVE_SEARCH in trees:
            reference_tree = trees[OBJECTIVE_SEARCH][index].tree
            regret_against = "best tree found"
        else:
            reference_tree = yardstick.search.route(snapshot, group)
            regret_against = "best tree found"
        answers = {method: trees[method][index] for method in trees}
        metrics = {method: yardstick.measure(snapshot, answers[method].tree) for method in trees}
        reference = yardstick.measure(snapshot, reference_tree)
        best_score = max(measured.score for measured in (reference, *metrics.values()))
        for method, answer in answers.items():
            shortfall = best_score - metrics[method].score
            result = RequestResult(
                snapshot=snapshot,
                method=method,
                tree=answer.tree,
                metrics=metrics[method],
                spare_branches=answer.spare_branches,
                ms=answer.ms,
                regret=shortfall if shortfall > yardstick.tolerance else 0.0,
                regret_against=regret_against,
            )
            outcomes[method].append(result)
    return outcomes


def _policy_notes(
    policy: Policy, groups: Sequence[Group], weights: Weights, objective: str | None
) -> list[str]:
    """Returns what a reader must know of a policy's training to judge its results."""
    if policy.origin == str(PACKAGED_POLICY):
        return [
            "The policy is the packaged one, which was trained on generated networks only.",
            policy.manifest.training_summary,
        ]
    notes = [
        "The policy may have seen these snapshots in training: its file does not list them. Its "
        "figures are held-out only if you kept these snapshots out of its training and validation.",
        policy.manifest.training_summary,
    ]
    if warning := other_groups_warning(policy, groups):
        notes.append(f"Warning: {warning}")
    manifest = policy.manifest
    if manifest.objective and objective is None:
        notes.append(
            "These figures are the score, which the policy was not trained for. To measure its "
            f"objective, give --objective {manifest.objective}."
        )
    elif manifest.weights != weights and not manifest.recipe.get("random_weights"):
        notes.append(f"The policy was trained for weights {format_weights(manifest.weights)}.")
    return notes
