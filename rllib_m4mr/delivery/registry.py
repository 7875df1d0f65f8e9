"""From the methods that `replay` is given, as names or as objects, to what plays each of them."""

from collections.abc import Iterable, Mapping

from rllib_m4mr.delivery.methods import PricedDispatcher, SnapshotDispatcher
from rllib_m4mr.delivery.stream_router import StreamRouter, make_stream_router, names_stream_router
from rllib_m4mr.delivery.user_dispatch import UserDispatcher
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing import METHODS, Policy, Router, make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import POLICY_METHODS, STREAM_METHODS, default_method

DEFAULT_METHODS = (*STREAM_METHODS, "local-search", "spt")

Method = str | Router | StreamRouter


def named_methods(
    methods: Method | Iterable[Method] | Mapping[str, Method] | None, policy: Policy | None
) -> dict[str, Method]:
    """Checks the methods to play, and gives each the name that its results go under.

    Args:
        methods: As `replay` takes them.
        policy: The policy that `replay` was given, if any.

    Raises:
        InputError: If there is no method, one is unknown, or none uses the policy.
    """
    if methods is None:
        methods = DEFAULT_METHODS
        if policy and not policy.manifest.for_streams:
            methods = (default_method(policy), *methods)
    elif isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    elif not isinstance(methods, Iterable):
        methods = [methods]

    if isinstance(methods, Mapping):
        by_name = {str(name): _checked(method) for name, method in methods.items()}
    else:
        by_name = _with_names([_checked(method) for method in methods])
    if not by_name:
        raise InputError(f"No method is given. {suggest('', [*STREAM_METHODS, *METHODS])}")
    if policy and not any(_uses_policy(method, policy) for method in by_name.values()):
        suitable = "learned" if policy.manifest.for_streams else " or ".join(POLICY_METHODS)
        raise InputError(f"None of these methods uses {policy.origin}. Give --method {suitable}.")
    return by_name


def make_dispatcher(
    name: str, method: Method, topology: Topology, policy: Policy | None
) -> PricedDispatcher:
    """Makes what plays streams for a method.

    Args:
        name: What messages call the method.
        method: One that `named_methods` returned.
        topology: The network.
        policy: Replaces the packaged policy, if the method uses one of its kind.
    """
    if policy and not _uses_policy(method, policy):
        policy = None
    if isinstance(method, StreamRouter):
        return UserDispatcher(topology, method, name)
    if isinstance(method, Router):
        return SnapshotDispatcher(topology, method)
    if method == "learned":
        policy = policy or packaged_delivery_policy()
        return PricedDispatcher(topology, policy.forecast)
    if method == "priced":
        return PricedDispatcher(topology)
    if names_stream_router(method):
        return UserDispatcher(topology, make_stream_router(method), name)
    return SnapshotDispatcher(topology, make_router(method, policy=policy))


def _checked(method: object) -> Method:
    if isinstance(method, Router | StreamRouter):
        return method
    if isinstance(method, type) and issubclass(method, Router | StreamRouter):
        raise InputError(f"{method.__name__} is a class. Give an object: {method.__name__}().")
    if not isinstance(method, str):
        raise InputError(f"{method!r:.60} is no method. Give a name, a StreamRouter or a Router.")
    known = [*STREAM_METHODS, *METHODS]
    if method not in known and not is_plugin(method):
        raise InputError(f"There is no method {method!r}. {suggest(method, known)}")
    return method


def _with_names(methods: list[Method]) -> dict[str, Method]:
    """A name that repeats is played once. Objects of one class are numbered from the second."""
    by_name: dict[str, Method] = {}
    for method in methods:
        if isinstance(method, str):
            by_name[method] = method
        elif not any(method is other for other in by_name.values()):
            class_name = type(method).__name__
            name = class_name
            number = 1
            while name in by_name or name in methods:
                number += 1
                name = f"{class_name}-{number}"
            by_name[name] = method
    return by_name


def _uses_policy(method: Method, policy: Policy) -> bool:
    """An object brings its own policy, if it has any."""
    if not isinstance(method, str):
        return False
    if policy.manifest.for_streams:
        return method == "learned"
    return method in POLICY_METHODS or (is_plugin(method) and not names_stream_router(method))
