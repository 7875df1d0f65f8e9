"""Turns an evaluation's methods and policies into routers, each under the name of its row."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from rllib_m4mr.envs import InputError, Weights
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing import METHODS, Policy, Router, load_policy, make_router
from rllib_m4mr.routing.methods.objective_search import OBJECTIVE_SEARCH
from rllib_m4mr.routing.policy import PACKAGED_POLICY, packaged_policy
from rllib_m4mr.routing.registry import POLICY_METHODS

PolicySource: TypeAlias = Policy | str | os.PathLike[str]
# A method's name, a router, or a subclass of `Router`.
Method: TypeAlias = str | Router | type[Router]

EXACT_METHOD = "exact"
PACKAGED = "packaged"


def load_policies(given: PolicySource | Iterable[PolicySource] | None) -> list[Policy]:
    """Opens the policies to compare.

    Args:
        given: None, one policy or several. Each is a `Policy`, its file, or `packaged`.

    Returns:
        Each of them once.

    Raises:
        InputError: If one can't be read.
    """
    if given is None:
        return []
    sources = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for source in sources:
        if not isinstance(source, Policy | str | os.PathLike):
            raise InputError(f"The policy is {source!r:.60}. Give a Policy or its file.")
    return [_load(source) for source in dict.fromkeys(sources)]


def as_method_list(given: Method | Iterable[Method] | None) -> list[Method] | None:
    """Returns the methods as a list. Text may name several, separated by commas."""
    if given is None:
        return None
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return list(given) if isinstance(given, Iterable) else [given]


def make_routers(
    methods: Sequence[Method] | None,
    policies: Sequence[Policy],
    weights: Weights,
    exact: bool,
    objective_search: Router | None,
) -> dict[str, Router]:
    """Makes the routers to compare.

    Args:
        methods: What the user asked for. None means every built-in method that makes sense.
        policies: With several, each method that may use a policy runs once with each.
        weights: The weights of the score. A router that is given as an object keeps its own.
        exact: Whether `exact` may run.
        objective_search: The search for the user's objective, if there is one.

    Returns:
        The routers, by the names of their rows.

    Raises:
        InputError: If there is no method, one is unknown, or one contradicts `exact`.
    """
    is_default = methods is None
    if methods is None:
        wants_exact = exact and objective_search is None
        methods = [name for name in METHODS if wants_exact or name != EXACT_METHOD]
        if objective_search:
            methods = [*methods, OBJECTIVE_SEARCH]
    if not methods:
        raise InputError(f"--methods names no method. Choose from {', '.join(METHODS)}.")
    if EXACT_METHOD in methods and not exact:
        raise InputError("--methods names exact, and --no-exact leaves it out. Give one of them.")

    routers: dict[str, Router] = {}
    for method in methods:
        if method == OBJECTIVE_SEARCH:
            if objective_search is None:
                raise InputError(f"Method {method} needs an objective. Give --objective.")
            routers[OBJECTIVE_SEARCH] = objective_search
        elif isinstance(method, str):
            uses_policy = method in POLICY_METHODS or is_plugin(method)
            for suffix, policy in _by_suffix(policies if uses_policy else policies[:1]).items():
                # Local search would undo the objective, so it runs only if it is asked for.
                if is_default and method == "refined" and policy and policy.manifest.objective:
                    continue
                routers[method + suffix] = make_router(method, policy=policy, weights=weights)
        else:
            router = _as_router(method, policies, weights)
            routers[_unused_name(type(router).__name__, routers)] = router
    return routers


def policy_labels(policies: Sequence[Policy]) -> list[str]:
    """Returns short names that tell policies apart: their files' names, folders or paths."""
    paths = [Path(policy.origin) for policy in policies]
    candidates = (
        [path.stem for path in paths],
        [PACKAGED if path == PACKAGED_POLICY else path.parent.name or path.stem for path in paths],
        [PACKAGED if path == PACKAGED_POLICY else str(path) for path in paths],
    )
    for labels in candidates:
        # Training calls every file `policy`, so that name says nothing.
        if len(set(labels)) == len(labels) and "policy" not in labels:
            return labels
    return [str(number) for number in range(1, len(policies) + 1)]


def _load(source: PolicySource) -> Policy:
    if isinstance(source, Policy):
        return source
    if os.fspath(source) == PACKAGED and not Path(source).exists():
        return packaged_policy()
    return load_policy(source)


def _by_suffix(policies: Sequence[Policy]) -> Mapping[str, Policy | None]:
    """Returns the policies, by what follows a method's name in their rows."""
    if len(policies) <= 1:
        return {"": policies[0] if policies else None}
    suffixes = [f" ({label})" for label in policy_labels(policies)]
    return dict(zip(suffixes, policies, strict=True))


def _as_router(method: object, policies: Sequence[Policy], weights: Weights) -> Router:
    if isinstance(method, Router):
        return method
    if not (isinstance(method, type) and issubclass(method, Router)):
        raise InputError(f"The method {method!r:.60} is neither a name nor a Router. Give one.")
    advice = f"Give an instance, such as {method.__name__}()."
    if len(policies) > 1:
        raise InputError(f"{method.__name__} is a class, and there are several policies. {advice}")
    try:
        return method(weights, policies[0] if policies else None)
    except TypeError as error:
        raise InputError(f"Can't make {method.__name__}: {error}. {advice}") from error


def _unused_name(name: str, routers: Mapping[str, Router]) -> str:
    candidate = name
    number = 1
    while candidate in routers:
        number += 1
        candidate = f"{name} {number}"
    return candidate
