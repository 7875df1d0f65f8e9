"""Routers by name."""

import os
import pkgutil
from collections.abc import Sequence
from numbers import Real

from rllib_m4mr.envs import EQUAL_WEIGHTS, InputError, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin, load_plugin
from rllib_m4mr.routing.policy import Policy, load_policy
from rllib_m4mr.routing.router import Router

DEFAULT_METHOD = "refined"
MAX_EFFORT = 1000
POLICY_METHODS = ("refined", "policy")
# These route streams over time, in `m4mr replay` and the controller, and not single snapshots.
STREAM_METHODS, DEFAULT_STREAM_METHOD = ("learned", "priced"), "priced"
# Named by text, so that choosing one router doesn't import the others' libraries.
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
    method: str = DEFAULT_METHOD,
    *,
    policy: Policy | str | os.PathLike[str] | None = None,
    weights: Sequence[float] = EQUAL_WEIGHTS,
    effort: float | None = None,
) -> Router:
    """The router called `method`, or your own subclass of Router, named as `mine:MyRouter`.

    `policy`, a Policy or a path, replaces the packaged one. `effort` multiplies the work that
    `refined` and `local-search` may do.
    """
    router = check_method(method)
    if effort is not None and not router.takes_effort:
        raise InputError(f"Method {method} has no use for an effort. Use refined or local-search.")
    if effort is not None and not (isinstance(effort, Real) and 0 < effort <= MAX_EFFORT):
        raise InputError(f"The effort is {effort!r}. Give a number above 0, up to {MAX_EFFORT}.")
    if policy is not None and not isinstance(policy, Policy):
        policy = load_policy(policy)
    if policy is not None and policy.manifest.for_streams:
        raise InputError(
            f"{policy.origin} is a policy for streams over time, and not for single snapshots. "
            "Use it with method learned, in `m4mr replay` or the controller."
        )
    try:
        made = router(Weights.parse(weights), policy)
    except TypeError as error:
        if method in METHODS:
            raise
        raise InputError(
            f"Can't make {method}: {error}. Write `grow(self, snapshot, group)`, and let "
            "`__init__` take weights and policy."
        ) from error
    if effort is not None:
        made.effort = effort
    return made


def check_method(method: str) -> type[Router]:
    if method in STREAM_METHODS:
        raise InputError(
            f"Method {method} routes streams over time, and not single snapshots. Use it in "
            "`m4mr replay` or the controller."
        )
    return router_class(method)


def router_class(method: str) -> type[Router]:
    if is_plugin(method):
        return load_plugin(method, Router)
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    return pkgutil.resolve_name(METHODS[method])


def method_for(policy: Policy | None) -> str:
    """What routes streams when no method is named."""
    if policy is None:
        return DEFAULT_STREAM_METHOD
    return "learned" if policy.manifest.for_streams else DEFAULT_METHOD
