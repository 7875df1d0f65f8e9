"""Runs several routers on the same requests, and measures each tree's regret.

A tree's *regret* is how far its score falls short of the best score for its request. The best comes
from the exact method where that runs, and otherwise from local search and the compared methods.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from rllib_m4mr.collectors.formats.requests import Request
from rllib_m4mr.envs import Group, InputError, Snapshot, Tree, Weights, measure
from rllib_m4mr.evaluation.results import Evaluation, RegretReference, RequestResult, summarise
from rllib_m4mr.routing import METHODS, Policy, Router, make_router
from rllib_m4mr.routing.methods.exact import TooLargeError
from rllib_m4mr.routing.policy import PACKAGED_POLICY

EXACT_METHOD = "exact"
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


def compare_routers(
    requests: Sequence[Request],
    methods: Sequence[str] | None,
    policy: Policy | None,
    weights: Weights,
    description: str = "",
    notes: Sequence[str] = (),
    exact: bool = True,
) -> Evaluation:
    """Routes every request with every method, and compares the trees.

    Args:
        requests: Pairs of a snapshot and a group.
        methods: The routers' names. None means all that are registered.
        policy: The policy for the routers that use one. None means the packaged policy.
        weights: The weights of the score.
        description: What is being evaluated, for the result.
        notes: Cautions for the reader, to which the result adds its own.
        exact: Whether to find the optimum with the exact method, even if `methods` omits it.

    Returns:
        The results of each method that answered every request.

    Raises:
        InputError: If `methods` is empty, names an unknown method, or contradicts `exact`.
        TooLargeError: If every method refused some request as too large.
    """
    routers = _make_routers(methods, policy, weights, exact)
    attempts = {method: _route_all(method, router, requests) for method, router in routers.items()}
    optima: Sequence[_Attempt | None]
    if not exact:
        optima = [None] * len(requests)
    elif EXACT_METHOD in attempts:
        optima = attempts[EXACT_METHOD]
    else:
        optima = _route_all(EXACT_METHOD, make_router(EXACT_METHOD, weights=weights), requests)
    trees = _complete_answers(attempts)
    outcomes = _score_all(requests, trees, optima, weights)

    notes = list(notes)
    refusals = _refusals(optima)
    if refusals:
        notes.append(
            f"exact is out of reach for {len(refusals)} of {len(requests)} requests, so it has no "
            f"row. There, {LOWER_BOUND_NOTE} {refusals[0]}"
        )
    elif not exact:
        notes.append(f"exact was not run, so {LOWER_BOUND_NOTE}")
    groups = [group for _, group in requests]
    for used_policy in dict.fromkeys(routers[method].policy for method in trees):
        if used_policy is not None:
            notes += _policy_notes(used_policy, groups, weights)

    summary = {method: summarise(results) for method, results in outcomes.items()}
    regret_against: RegretReference = "optimum" if exact and not refusals else "best tree found"
    return Evaluation(description, weights, regret_against, summary, outcomes, notes)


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


def _make_routers(
    methods: Sequence[str] | None, policy: Policy | None, weights: Weights, exact: bool
) -> dict[str, Router]:
    if methods is None:
        methods = [name for name in METHODS if exact or name != EXACT_METHOD]
    if EXACT_METHOD in methods and not exact:
        raise InputError("--methods names exact, and --no-exact leaves it out. Give one of them.")
    routers = {name: make_router(name, policy=policy, weights=weights) for name in methods}
    if not routers:
        raise InputError(f"--methods names no method. Choose from {', '.join(METHODS)}.")
    return routers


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
    weights: Weights,
) -> dict[str, list[RequestResult]]:
    """Measures each method's tree for each request, and its regret against the best."""
    fallback = make_router(FALLBACK_REFERENCE, weights=weights)
    tolerance = SCORE_TOLERANCE * sum(weights)
    outcomes: dict[str, list[RequestResult]] = {method: [] for method in trees}
    for index, (snapshot, group) in enumerate(requests):
        optimum = optima[index]
        regret_against: RegretReference
        if isinstance(optimum, _TimedTree):
            reference_tree = optimum.tree
            regret_against = "optimum"
        else:
            reference_tree = fallback.route(snapshot, group)
            regret_against = "best tree found"
        answers = {method: trees[method][index] for method in trees}
        metrics = {method: measure(snapshot, answers[method].tree, weights) for method in trees}
        reference = measure(snapshot, reference_tree, weights)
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
                regret=shortfall if shortfall > tolerance else 0.0,
                regret_against=regret_against,
            )
            outcomes[method].append(result)
    return outcomes


def _policy_notes(policy: Policy, groups: Sequence[Group], weights: Weights) -> list[str]:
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
    if manifest.weights != weights and not manifest.recipe.get("random_weights"):
        notes.append(f"The policy was trained for weights {format_weights(manifest.weights)}.")
    return notes
