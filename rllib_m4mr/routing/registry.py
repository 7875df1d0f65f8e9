"""The built-in routing methods, and making a router from a method's name."""

import os
import pkgutil
from collections.abc import Sequence
from numbers import Real

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import EQUAL_WEIGHTS, InputError, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin, load_plugin
from rllib_m4mr.routing.policy import Policy, load_policy
from rllib_m4mr.routing.router import Router

DEFAULT_METHOD = "refined"
MAX_EFFORT = 1000
# These use a policy for snapshots.
POLICY_METHODS = ("refined", "policy")
# These route streams over time, in `m4mr replay` and the controller, and not single snapshots.
STREAM_METHODS = ("learned", "priced")
DEFAULT_STREAM_METHOD = "priced"
# Each method's class is named as text, so that choosing one doesn't import the others' libraries.
METHODS = {
    "refined": "rllib_m4mr.routing.methods.refined:RefinedRouter",
    "policy": "rllib_m4mr.routing.methods.greedy:PolicyRouter",
    "exact": "rllib_m4mr.routing.methods.exact:ExactRouter",
    "local-search": "rllib_m4mr.routing.methods.local_search:LocalSearchRouter",
    "widest": "rllib_m4mr.routing.methods.local_search:WidestRouter",
    "spt": "rllib_m4mr.routing.methods.paths:ShortestPathRouter",
    "mph": "rllib_m4mr.routing.methods.paths:MinimumPathRouter",
    "kmb-bw": "rllib_m4mr.routing.methods.kmb:KmbByBandwidth",
    "kmb-delay": "rllib_m4mr.routing.methods.kmb:KmbByDelay",
    "kmb-loss": "rllib_m4mr.routing.methods.kmb:KmbByLoss",
}


def make_router(
    method: str | None = None,
    *,
    policy: Policy | str | os.PathLike[str] | None = None,
    weights: Sequence[float] = EQUAL_WEIGHTS,
    effort: float | None = None,
) -> Router:
    """Makes a router from the name of its method. Make it once, and keep it for many requests.

    Args:
        method: `refined`, `policy`, `exact`, `local-search`, `widest`, `spt`, `mph`, `kmb-bw`,
            `kmb-delay` or `kmb-loss`; or your own subclass of `Router`, as `mine:MyRouter`. The
            default is `refined`, or `policy` for a policy that was trained for another objective.
        policy: A policy for snapshots, or its file, to replace the packaged one.
        weights: How much bandwidth, delay and loss each count in the score.
        effort: A multiplier, above 0 and up to 1000, on the work that `refined` and `local-search`
            may do.

    Returns:
        The router.

    Raises:
        InputError: If the method is unknown, the method or the policy is one for streams over time,
            the policy can't be read, or the weights or the effort are not valid.

    Warns:
        InputWarning: If `refined` is asked for with a policy that was trained for an objective.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> rows = [("a", "b", 20, 1, 0), ("b", "c", 10, 2, 0), ("a", "c", 5, 9, 0)]
        >>> snapshot = m4mr.Snapshot.from_readings(rows)
        >>> router = m4mr.make_router("kmb-delay")
        >>> router.route(snapshot, m4mr.Group("a", ["b", "c"])).links
        (('a', 'b'), ('b', 'c'))
    """
    if policy is not None and not isinstance(policy, Policy):
        policy = load_policy(policy)
    if method is None:
        method = default_method(policy)
    router_type = snapshot_router_class(method)
    if effort is not None:
        _check_effort(effort, method, router_type)
    if method == "refined" and policy is not None and policy.manifest.objective:
        warn(
            f"{policy.origin} was trained for the objective {policy.manifest.objective}, but "
            "method refined chooses trees by the score, and so undoes that. Use method policy."
        )
    if policy is not None and policy.manifest.for_streams:
        raise InputError(
            f"{policy.origin} is a policy for streams over time, and not for single snapshots. "
            "Use it with method learned, in `m4mr replay` or the controller."
        )
    try:
        router = router_type(Weights.parse(weights), policy)
    except TypeError as error:
        if method in METHODS:
            raise
        raise InputError(
            f"Can't make {method}: {error}. Write `grow(self, snapshot, group)`, and let "
            "`__init__` take weights and policy."
        ) from error
    if effort is not None:
        router.effort = effort
    return router


def _check_effort(effort: float, method: str, router_type: type[Router]) -> None:
    if not router_type.takes_effort:
        raise InputError(f"Method {method} has no use for an effort. Use refined or local-search.")
    if not (isinstance(effort, Real) and 0 < effort <= MAX_EFFORT):
        raise InputError(f"The effort is {effort!r}. Give a number above 0, up to {MAX_EFFORT}.")


def snapshot_router_class(method: str) -> type[Router]:
    """Checks that a method routes single snapshots, and returns its class.

    Args:
        method: A built-in name, or `module:name`, which imports the user's code.

    Raises:
        InputError: If there is no such router, or the method is one for streams over time.
    """
    if method in STREAM_METHODS:
        raise InputError(
            f"Method {method} routes streams over time, and not single snapshots. Use it in "
            "`m4mr replay` or the controller."
        )
    return router_class(method)


def router_class(method: str) -> type[Router]:
    """Imports and returns a method's subclass of `Router`.

    Args:
        method: One of `METHODS`, or `module:name`, which imports the user's code.

    Raises:
        InputError: If there is no such router.
    """
    if is_plugin(method):
        return load_plugin(method, Router)
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    return pkgutil.resolve_name(METHODS[method])


def default_method(policy: Policy | None) -> str:
    """Returns the method for snapshots when none is named.

    Local search knows only the score, so it is left out for a policy with another objective.
    """
    return "policy" if policy and policy.manifest.objective else DEFAULT_METHOD


def default_stream_method(policy: Policy | None) -> str:
    """Returns the method that routes streams when none is named: one that uses `policy`, if any."""
    if policy is None:
        return DEFAULT_STREAM_METHOD
    return "learned" if policy.manifest.for_streams else default_method(policy)
