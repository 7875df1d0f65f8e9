"""The controller's side of the router's process: choosing a policy, asking, and swapping."""

import hashlib
import json
import logging
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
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
from rllib_m4mr.envs import InputError, Snapshot, TreeMetrics
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing.registry import POLICY_METHODS

log = logging.getLogger(__name__)

USING_POLICY = (*POLICY_METHODS, "learned")
PACKAGED = "packaged"
# Enough to compile on a busy machine. A process that takes longer is replaced.
START_TIMEOUT_S, ROUTE_TIMEOUT_S = 600.0, 120.0


class _Process:
    """Raises `InputError` if the router refuses, and `OSError` if it has died or hangs."""

    def __init__(
        self,
        method: str | None,
        weights: Sequence[float],
        policy: Path | None,
        trial: Snapshot | None,
    ) -> None:
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", worker.__name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the controller, which then ends this.
            )
        self._lines = self._channel.makefile("rb")
        request = {
            "method": method,
            "weights": weights,
            "policy": str(policy or ""),
            "snapshot": worker.encode_snapshot(trial) if trial else None,
        }
        try:
            started = self.ask(request, START_TIMEOUT_S)
            self.method: str = started["method"]
            if group := started["trained_for"]:
                log.warning("The policy was trained for %s. Others may get poor trees.", group)
        except BaseException:
            self.close()
            raise

    def ask(self, request: dict[str, Any], timeout_s: float) -> dict[str, Any]:
        self._channel.settimeout(timeout_s)
        self._channel.sendall(json.dumps(request).encode() + b"\n")
        line = self._lines.readline()
        if not line.endswith(b"\n"):
            raise ConnectionError("the router's process ended")
        answer = json.loads(line)
        if "error" in answer:
            raise InputError(answer["error"])
        return answer

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._lines.close()
        self._channel.close()


class Routers:
    """`policies` are tried in order, None being the packaged one, and then `local-search`.

    `network` gives a snapshot to try a policy on, and `tell` hears of each change of router.
    """

    def __init__(
        self,
        config: ControllerConfig,
        policies: list[Path | None],
        network: Callable[[], Snapshot | None],
        tell: Callable[[RouterChanged], None],
    ) -> None:
        self._method, self._weights = config.method, config.routing.weights
        self.uses_policy = self._method in (None, *USING_POLICY) or is_plugin(self._method or "")
        self._network, self._tell = network, tell
        self._policies = policies if self.uses_policy else [None]
        self._process: _Process | None = None
        self._using, self._swapping = threading.Lock(), threading.Lock()
        self._uploads = tempfile.TemporaryDirectory(prefix="m4mr-policy-")

    def ensure_started(self) -> bool:
        if self._process is None:
            with self._swapping:
                if self._process is None:
                    self._start()
        return self._process is not None

    def answer(self, request: FindTree | PlanTrees) -> TreeFound | TreesPlanned:
        try:
            if isinstance(request, FindTree):
                return self._find(request)
            answer = self._ask(encode_request(request))
            return TreesPlanned(request, decode_plans(answer), answer.get("warning"))
        except (InputError, OSError) as error:
            if isinstance(request, FindTree):
                return TreeFound(request, warning=f"Can't route {request.origin.address}: {error}")
            return TreesPlanned(request, warning=f"Can't route the streams: {error}")

    def _ask(self, question: dict[str, Any]) -> dict[str, Any]:
        with self._using:
            if (process := self._process) is None:
                raise ConnectionError("the router's process ended")
            try:
                return process.ask(question, ROUTE_TIMEOUT_S)
            except OSError:
                process.close()
                self._process = None
                self._tell(RouterChanged(False, process.method))
                raise

    def _find(self, request: FindTree) -> TreeFound:
        question = {
            "snapshot": worker.encode_snapshot(request.snapshot),
            "source": request.group.source,
            "receivers": request.group.receivers,
            "links": request.links,
            "score_only": request.score_only,
        }
        answer = self._ask(question)
        links = tuple((u, v) for u, v in answer["links"])
        before, after = TreeMetrics(**answer["before"]), TreeMetrics(**answer["after"])
        return TreeFound(request, links, before, after, answer["warning"])

    def swap(self, content: bytes, keep: Callable[[bytes], None]) -> None:
        """The old router works on until the new one has routed once, and `keep` has stored it."""
        with self._swapping:
            candidate = Path(self._uploads.name, "candidate.m4mr")
            candidate.write_bytes(content)
            try:
                process = _Process(self._method, self._weights, candidate, self._network())
            except (InputError, OSError) as error:
                raise InputError(str(error).replace(str(candidate), "The upload")) from None
            try:
                keep(content)
            except BaseException:
                process.close()
                raise
            upload = candidate.replace(candidate.with_name("upload.m4mr"))
            self._policies = list(dict.fromkeys([upload, *self._policies]))
            self._use(process, RouterChanged(True, process.method, _name(upload)))

    def close(self) -> None:
        if self._process:
            self._process.kill()
        self._uploads.cleanup()

    def _start(self) -> None:
        faults: list[str] = []
        asked_for = [(self._method, each) for each in self._policies]
        for method, policy in [*asked_for, (worker.FALLBACK_METHOD, None)]:
            try:
                process = _Process(method, self._weights, policy, self._network())
                name = _name(policy) if policy or process.method in USING_POLICY else None
            except (InputError, OSError) as error:
                faults.append(str(error))
                continue
            instead = f"policy {name}" if name else process.method
            warning = f"Routing with {instead} instead of what was asked for. {' '.join(faults)}"
            self._use(
                process, RouterChanged(True, process.method, name, warning if faults else None)
            )
            return
        warning = f"No router starts, so trees are made of least-delay paths. {faults[-1]}"
        self._tell(RouterChanged(False, self._method or worker.FALLBACK_METHOD, warning=warning))

    def _use(self, process: _Process, news: RouterChanged) -> None:
        with self._using:
            old, self._process = self._process, process
            self._tell(news)
        log.info("Routing with %s%s", news.method, f", policy {news.policy}" if news.policy else "")
        if old:
            old.close()


def _name(policy: Path | None) -> str:
    if policy is None or policy.is_dir():
        return policy.name if policy else PACKAGED
    return f"{policy.name} (SHA-256 {hashlib.sha256(policy.read_bytes()).hexdigest()[:12]})"
