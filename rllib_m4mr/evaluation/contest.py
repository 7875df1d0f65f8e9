"""Several routers on the same requests, each held against the best tree."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from rllib_m4mr.collectors.formats.requests import Request
from rllib_m4mr.envs import Group, InputError, Tree, Weights, measure
from rllib_m4mr.evaluation.results import Evaluation, Reference, RequestResult, summarise
from rllib_m4mr.routing import METHODS, Policy, Router, make_router
from rllib_m4mr.routing.methods.exact import TooLargeError
from rllib_m4mr.routing.policy import PACKAGED_POLICY

EXACT, STAND_IN = "exact", "local-search"
LOWER_BOUND = (
    f"regret is against the best tree found by {STAND_IN} or a listed method, and the true regret "
    "may be higher."
)
REDRAW_S = 0.25
TIE = 1e-9  # Scores this close, for each unit of weight, differ by rounding alone.


class _Found(NamedTuple):
    tree: Tree
    spare_branches: int
    ms: float


def compare_routers(
    requests: Sequence[Request],
    methods: Sequence[str] | None,
    policy: Policy | None,
    weights: Weights,
    description: str = "",
    notes: Sequence[str] = (),
    exact: bool = True,
) -> Evaluation:
    """With no `methods`, all of them. The exact method sets the mark, listed or not, if `exact`."""
    notes, routers = list(notes), _routers(methods, policy, weights, exact)
    found = {method: _run(method, router, requests) for method, router in routers.items()}
    marks: Sequence[_Found | TooLargeError | None] = [None] * len(requests)
    if exact:
        marks = found.get(EXACT) or _run(EXACT, make_router(EXACT, weights=weights), requests)
    refusals = [each for each in marks if isinstance(each, TooLargeError)]
    complete = {
        method: kept
        for method, trees in found.items()
        if len(kept := [each for each in trees if isinstance(each, _Found)]) == len(requests)
    }
    if not complete:
        raise next(e for trees in found.values() for e in trees if isinstance(e, TooLargeError))
    if refusals:
        notes.append(
            f"exact is out of reach for {len(refusals)} of {len(requests)} requests, so it has no "
            f"row. There, {LOWER_BOUND} {refusals[0]}"
        )
    elif not exact:
        notes.append(f"exact was not run, so {LOWER_BOUND}")
    stand_in = make_router(STAND_IN, weights=weights)
    outcomes: dict[str, list[RequestResult]] = {method: [] for method in complete}
    for index, ((snapshot, group), mark) in enumerate(zip(requests, marks, strict=True)):
        against: Reference = "optimum" if isinstance(mark, _Found) else "best tree found"
        mark_tree = mark.tree if isinstance(mark, _Found) else stand_in.route(snapshot, group)
        figures = {m: measure(snapshot, complete[m][index].tree, weights) for m in complete}
        best = max(m.score for m in (measure(snapshot, mark_tree, weights), *figures.values()))
        for method, metrics in figures.items():
            tree, spare, ms = complete[method][index]
            regret = best - metrics.score if best - metrics.score > TIE * sum(weights) else 0.0
            outcomes[method].append(
                RequestResult(snapshot, method, tree, metrics, spare, ms, regret, against)
            )
    for used in dict.fromkeys(routers[method].policy for method in complete):
        if used is not None:
            notes += _policy_notes(used, [group for _, group in requests], weights)
    summary = {method: summarise(each) for method, each in outcomes.items()}
    overall: Reference = "best tree found" if refusals or not exact else "optimum"
    return Evaluation(description, weights, overall, summary, outcomes, notes)


def other_groups_warning(policy: Policy, groups: Sequence[Group]) -> str | None:
    if (trained := policy.manifest.group) is None:
        return None
    members = trained.source, set(trained.receivers)
    if others := [group for group in groups if (group.source, set(group.receivers)) != members]:
        return (
            f"the policy was trained for {trained}, but {len(others)} of {len(groups)} "
            f"requests are for other groups, such as {others[0]}. Their trees are valid but may "
            "be poor."
        )
    return None


def _routers(
    methods: Sequence[str] | None, policy: Policy | None, weights: Weights, exact: bool
) -> dict[str, Router]:
    names = [name for name in METHODS if exact or name != EXACT] if methods is None else methods
    if EXACT in names and not exact:
        raise InputError("--methods names exact, and --no-exact leaves it out. Give one of them.")
    routers = {name: make_router(name, policy=policy, weights=weights) for name in names}
    if not routers:
        raise InputError(f"--methods names no method. Choose from {', '.join(METHODS)}.")
    return routers


def _run(method: str, router: Router, requests: Sequence[Request]) -> list[_Found | TooLargeError]:
    results: list[_Found | TooLargeError] = []
    warm = False
    for snapshot, group in _with_progress(method, requests):
        try:
            if not warm:
                router.route(snapshot, group)  # The first tree pays for imports and compilation.
                warm = True
            start = time.perf_counter()
            grown = router.grown(snapshot, group)
            tree = grown.pruned()
            ms = (time.perf_counter() - start) * 1000
        except TooLargeError as refusal:
            results.append(refusal.with_traceback(None))
            continue
        kept = {node for link in tree.links for node in link}
        spare = sum(parent in kept and child not in kept for parent, child in grown.links)
        results.append(_Found(tree, spare, ms))
    return results


def _with_progress(method: str, requests: Sequence[Request]) -> Iterator[Request]:
    """On a terminal only. It is drawn between trees, since a thread would disturb their times."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield from requests
        return
    with Progress(console=console, auto_refresh=False, transient=True) as progress:
        bar, drawn_at = progress.add_task(escape(method), total=len(requests)), 0.0
        for done, request in enumerate(requests):
            if time.monotonic() - drawn_at > REDRAW_S:
                progress.update(bar, completed=done, refresh=True)
                drawn_at = time.monotonic()
            yield request


def _policy_notes(policy: Policy, groups: Sequence[Group], weights: Weights) -> list[str]:
    if policy.origin == str(PACKAGED_POLICY):
        return ["The policy is the packaged one, which was trained on generated networks only."]
    notes = [
        "The policy may have seen these snapshots in training: its file does not list them. Its "
        "figures are held-out only if you kept these snapshots out of its training and validation."
    ]
    if warning := other_groups_warning(policy, groups):
        notes.append(f"Warning: {warning}")
    if policy.manifest.weights != weights and not policy.manifest.recipe.get("random_weights"):
        notes.append(f"The policy was trained for weights {show_weights(policy.manifest.weights)}.")
    return notes


def show_weights(weights: Weights) -> str:
    return ",".join(f"{weight:g}" for weight in weights)
