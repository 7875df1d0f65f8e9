"""The methods that a benchmark can run: the routers for trees and streams, and the baselines."""

from rllib_m4mr.delivery.stream_router import names_stream_router
from rllib_m4mr.envs import InputError, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.evaluation.baselines import BASELINES
from rllib_m4mr.routing import METHODS, Router, make_router
from rllib_m4mr.routing.registry import STREAM_METHODS, router_class

BUILT_IN_METHODS = (*METHODS, *BASELINES, *STREAM_METHODS)


def is_for_streams_only(method: str) -> bool:
    """Checks that a method exists, and returns whether it can't route a single snapshot.

    Args:
        method: A built-in name, or `module:name`, which imports the user's code.

    Raises:
        InputError: If there is no such method.
    """
    if not is_plugin(method):
        if method not in BUILT_IN_METHODS:
            hint = suggest(method, BUILT_IN_METHODS)
            raise InputError(f"There is no method {method!r:.60}. {hint}")
        return method in STREAM_METHODS
    if names_stream_router(method):
        return True
    router_class(method)
    return False


def make_tree_router(method: str, weights: Weights) -> Router:
    """Makes a router as `make_router` does, or one of `BASELINES`."""
    if method in BASELINES:
        return BASELINES[method](weights)
    return make_router(method, weights=weights)
