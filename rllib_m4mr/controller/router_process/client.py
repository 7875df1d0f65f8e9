"""The controller's side of the router's process: starting it, asking it, and swapping its policy.

`worker.py` is the other side, and describes the messages.
"""

import hashlib
import logging
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core.messages import (
    FindTree,
    PlanTrees,
    RouterChanged,
    TreeFound,
    TreesPlanned,
)
from rllib_m4mr.controller.router_process import worker
from rllib_m4mr.controller.router_process.planning import decode_plans, encode_request
from rllib_m4mr.controller.router_process.process import RouterProcess
from rllib_m4mr.delivery.stream_router import names_stream_router
from rllib_m4mr.envs import InputError, Snapshot, TreeMetrics
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD, POLICY_METHODS

log = logging.getLogger(__name__)

METHODS_WITH_POLICY = (*POLICY_METHODS, "learned")
PACKAGED_POLICY_NAME = "packaged"
ROUTE_TIMEOUT_S = 120.0
# A user's `StreamRouter` has this long to be imported and made, or `routing.timeout_s` if longer.
MIN_LOAD_TIMEOUT_S = 60.0
# How many rounds of load `priced` is given when it takes over. Its longest average is this long.
HANDOVER_ROUNDS = 64


class RouterClient:
    """Keeps a router's process running, and passes the core's routing requests to it.

    A user's `StreamRouter` gets no second try. At its first failure of any kind its process is
    ended, and `priced` routes from then on, so that streams don't swing between the two.

    Args:
        config: The controller's config, whose `routing` section names the method.
        policies: The policies to try, in order, where None is the packaged one. If none of them
            works, `local-search` routes.
        get_test_snapshot: Gives a snapshot of the network to try a new router on, or None if no
            link is known yet.
        on_router_changed: Is called whenever a router starts, fails or is replaced.

    Attributes:
        uses_policy: Whether the configured method can take a policy.
    """

    def __init__(
        self,
        config: ControllerConfig,
        policies: list[Path | None],
        get_test_snapshot: Callable[[], Snapshot | None],
        on_router_changed: Callable[[RouterChanged], None],
    ) -> None:
        self._configure(config)
        self._recent_rounds: deque[Mapping[Link, float]] = deque(maxlen=HANDOVER_ROUNDS)
        self._policies = policies
        self._get_test_snapshot = get_test_snapshot
        self._on_router_changed = on_router_changed
        self._process: RouterProcess | None = None
        self._is_closed = False
        # Starting a process is slow, so it has its own lock, and the old process routes meanwhile.
        self._process_lock = threading.Lock()
        self._start_lock = threading.Lock()
        self._upload_dir = tempfile.TemporaryDirectory(prefix="m4mr-policy-")

    def ensure_started(self) -> bool:
        """Start a router's process unless one is running, and return whether one now is."""
        if self._process is None:
            with self._start_lock:
                if self._process is None and self._stream_router:
                    self._start_stream_router()
                if self._process is None:
                    self._start_first_working_router()
        return self._process is not None

    def route(self, request: FindTree | PlanTrees) -> TreeFound | TreesPlanned:
        """Have the router answer one of the core's requests, and wait for it.

        Args:
            request: A request for one group's tree, or for the trees of all streams.

        Returns:
            The event that answers it. If the router fails, that has a warning and no tree.
        """
        try:
            if isinstance(request, FindTree):
                return self._find_tree(request)
            return self._plan_trees(request)
        except (InputError, OSError) as error:
            # Only scoring answers a `FindTree` there, so that can't fail in the user's code.
            is_routers_fault = isinstance(request, PlanTrees) or isinstance(error, OSError)
            if self._stream_router and is_routers_fault and not self._is_closed:
                self._give_up_stream_router(error)
                self.ensure_started()
                return self.route(request)
            if isinstance(request, FindTree):
                return TreeFound(request, warning=f"Can't route {request.origin.address}: {error}")
            return TreesPlanned(request, warning=f"Can't route the streams: {error}")

    def swap_policy(self, content: bytes, store: Callable[[bytes], None]) -> None:
        """Replace the router with one that uses an uploaded policy.

        The old router works on until the new one has routed once and the policy is stored. If
        either fails, the old one stays.

        Args:
            content: The bytes of a policy file.
            store: Saves those bytes for the controller's next start.

        Raises:
            InputError: If the policy is damaged, or can't route on this network.
        """
        with self._start_lock:
            candidate = Path(self._upload_dir.name, "candidate.m4mr")
            candidate.write_bytes(content)
            try:
                process = self._start_process(self._method, candidate)
            except (InputError, OSError) as error:
                raise InputError(str(error).replace(str(candidate), "The upload")) from None
            try:
                store(content)
            except BaseException:
                process.close()
                raise
            upload = candidate.replace(candidate.with_name("upload.m4mr"))
            # If the process has to be restarted, the upload is tried first.
            self._policies = list(dict.fromkeys([upload, *self._policies]))
            self._switch_to(process, RouterChanged(True, process.method, _policy_name(upload)))

    def reconfigure(self, config: ControllerConfig, policies: list[Path | None] | None) -> None:
        """Replace the router with another config's. The old one works on until that has routed.

        Args:
            config: The new config.
            policies: The policies to try from now on, or None to keep the present ones.

        Raises:
            InputError: If the new router doesn't start. The old one then stays.
        """
        with self._start_lock:
            policies = policies or self._policies
            process, event = start_router(config, policies, self._get_test_snapshot())
            self._policies = policies
            self._switch_to(process, event, config)

    def close(self) -> None:
        """End the router's process, and delete the temporary copies of uploads."""
        self._is_closed = True
        if self._process:
            self._process.kill()
        self._upload_dir.cleanup()

    def _configure(self, config: ControllerConfig) -> None:
        method = config.method
        # The user's `StreamRouter`, for as long as it routes, and afterwards why it doesn't.
        self._stream_router = method if names_stream_router(method) else None
        self._stream_router_failure: str | None = None
        self._stream_router_timeout_s = config.routing.timeout_s
        self._method = DEFAULT_STREAM_METHOD if self._stream_router else method
        self.uses_policy = _takes_policy(self._method)
        self._config = config

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        """Ask the present process. One that dies or hangs is dropped, for `ensure_started`."""
        with self._process_lock:
            process = self._process
            if process is None:
                raise ConnectionError("the router's process ended")
            timeout_s = self._stream_router_timeout_s if self._stream_router else ROUTE_TIMEOUT_S
            try:
                return process.ask(request, timeout_s)
            except OSError:
                process.close()
                self._process = None
                self._on_router_changed(RouterChanged(ready=False, method=process.method))
                raise

    def _plan_trees(self, request: PlanTrees) -> TreesPlanned:
        if self._stream_router:
            reply = self._ask(encode_request(request))
            self._recent_rounds.extend(request.background_mbps)
        else:
            # Any rounds kept here are those that a failed `StreamRouter` took with it.
            rounds = (*self._recent_rounds, *request.background_mbps)
            reply = self._ask(encode_request(replace(request, background_mbps=rounds)))
            self._recent_rounds.clear()
        return TreesPlanned(request, decode_plans(reply), reply["warning"])

    def _give_up_stream_router(self, error: Exception) -> None:
        """End the process of a user's `StreamRouter`, and tell the core why."""
        cause = str(error)
        if isinstance(error, OSError):
            cause = f"{self._stream_router} failed: {error}."
        if isinstance(error, TimeoutError):
            cause += " If it needs longer, raise `routing.timeout_s`."
        self._stream_router_failure = (
            f"Routing with {DEFAULT_STREAM_METHOD} until the controller is restarted. {cause}"
        )
        self._stream_router = None
        event = RouterChanged(False, DEFAULT_STREAM_METHOD, warning=self._stream_router_failure)
        with self._process_lock:
            process = self._process
            self._process = None
            self._on_router_changed(event)
        if process:
            process.close()

    def _find_tree(self, request: FindTree) -> TreeFound:
        reply = self._ask(
            {
                "snapshot": worker.encode_snapshot(request.snapshot),
                "source": request.group.source,
                "receivers": request.group.receivers,
                "links": request.links,
                "score_only": request.score_only,
            }
        )
        return TreeFound(
            request,
            links=tuple((u, v) for u, v in reply["links"]),
            before=TreeMetrics(**reply["before"]),
            after=TreeMetrics(**reply["after"]),
            by_own_objective=reply["by_own_objective"],
            warning=reply["warning"],
        )

    def _start_process(self, method: str | None, policy: Path | None) -> RouterProcess:
        return _start_process(self._config, method, policy, self._get_test_snapshot())

    def _start_stream_router(self) -> None:
        try:
            process, event = _start_stream_router(self._config, self._get_test_snapshot())
        except (InputError, OSError) as error:
            self._give_up_stream_router(error)
        else:
            self._switch_to(process, event)

    def _start_first_working_router(self) -> None:
        policies = self._policies if self.uses_policy else [None]
        candidates = [(self._method, policy) for policy in policies]
        candidates.append((worker.FALLBACK_METHOD, None))
        failures: list[str] = []
        for method, policy in candidates:
            try:
                process = self._start_process(method, policy)
                policy_name = _name_of_policy_in_use(process, policy)
            except (InputError, OSError) as error:
                failures.append(str(error))
                continue
            warning = self._stream_router_failure
            if failures:
                substitute = f"policy {policy_name}" if policy_name else process.method
                causes = " ".join(failures)
                warning = f"Routing with {substitute} instead of what was asked for. {causes}"
            self._switch_to(process, RouterChanged(True, process.method, policy_name, warning))
            return

        warning = f"No router starts, so trees are made of least-delay paths. {failures[-1]}"
        method = self._method or worker.FALLBACK_METHOD
        self._on_router_changed(RouterChanged(ready=False, method=method, warning=warning))

    def _switch_to(
        self, process: RouterProcess, event: RouterChanged, config: ControllerConfig | None = None
    ) -> None:
        with self._process_lock:
            if config:
                self._configure(config)
            old_process = self._process
            self._process = process
            self._on_router_changed(event)
        with_policy = f", policy {event.policy}" if event.policy else ""
        log.info("Routing with %s%s", event.method, with_policy)
        if old_process:
            old_process.close()


def start_router(
    config: ControllerConfig, policies: list[Path | None], test_snapshot: Snapshot | None
) -> tuple[RouterProcess, RouterChanged]:
    """Start the router that a config asks for, with no falling back on another method.

    Args:
        config: The controller's config.
        policies: The policies to try, in order, where None is the packaged one.
        test_snapshot: The network to try the router on, if any is known.

    Returns:
        The process, which the caller must close, and the event that announces it.

    Raises:
        InputError: If it doesn't start.
    """
    failures = []
    is_stream_router = names_stream_router(config.method)
    for policy in policies if _takes_policy(config.method) and not is_stream_router else [None]:
        try:
            if is_stream_router:
                return _start_stream_router(config, test_snapshot)
            process = _start_process(config, config.method, policy, test_snapshot)
        except (InputError, OSError) as error:
            failures.append(str(error))
        else:
            policy_name = _name_of_policy_in_use(process, policy)
            return process, RouterChanged(True, process.method, policy_name)
    raise InputError(f"routing: the router doesn't start. {' '.join(failures)}")


def _takes_policy(method: str | None) -> bool:
    return method is None or method in METHODS_WITH_POLICY or is_plugin(method)


def _start_process(
    config: ControllerConfig, method: str | None, policy: Path | None, snapshot: Snapshot | None
) -> RouterProcess:
    is_method_implied = config.routing.method is None
    return RouterProcess(method, config.routing.weights, policy, snapshot, is_method_implied)


def _start_stream_router(
    config: ControllerConfig, snapshot: Snapshot | None
) -> tuple[RouterProcess, RouterChanged]:
    method = str(config.method)
    # `priced` compiles all that the user's router may call, so that is not on its clock.
    process = _start_process(config, DEFAULT_STREAM_METHOD, None, snapshot)
    try:
        process.use_stream_router(method, max(MIN_LOAD_TIMEOUT_S, config.routing.timeout_s))
    except BaseException:
        process.close()
        raise
    return process, RouterChanged(True, method, is_stream_router=True)


def _name_of_policy_in_use(process: RouterProcess, policy: Path | None) -> str | None:
    has_policy = policy is not None or process.method in METHODS_WITH_POLICY
    return _policy_name(policy) if has_policy else None


def _policy_name(policy: Path | None) -> str:
    """How the log and the API name a policy. A file's name comes with the start of its hash."""
    if policy is None:
        return PACKAGED_POLICY_NAME
    if policy.is_dir():
        return policy.name
    digest = hashlib.sha256(policy.read_bytes()).hexdigest()
    return f"{policy.name} (SHA-256 {digest[:12]})"
