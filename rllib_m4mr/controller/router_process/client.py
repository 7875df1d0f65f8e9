"""The controller's side of the router's process: choosing a policy, asking, and swapping."""

import hashlib
import json
import logging
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.config import Routing
from rllib_m4mr.controller.core.messages import FindTree, RouterChanged, TreeFound
from rllib_m4mr.controller.router_process import worker
from rllib_m4mr.envs import InputError, Snapshot, TreeMetrics

log = logging.getLogger(__name__)

POLICY_METHODS = ("refined", "policy")
PACKAGED = "packaged"
# Enough to compile on a busy machine. A process that takes longer is replaced.
START_TIMEOUT_S, ROUTE_TIMEOUT_S = 600.0, 120.0


class _Process:
    """Raises `InputError` if the router refuses, and `OSError` if it has died or hangs."""

    def __init__(self, settings: Routing, policy: Path | None, trial: Snapshot | None) -> None:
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
            "method": settings.method,
            "weights": settings.weights,
            "policy": str(policy or ""),
            "snapshot": worker.encode_snapshot(trial) if trial else None,
        }
        try:
            if group := self.ask(request, START_TIMEOUT_S)["trained_for"]:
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
        settings: Routing,
        policies: list[Path | None],
        network: Callable[[], Snapshot | None],
        tell: Callable[[RouterChanged], None],
    ) -> None:
        self.uses_policy = settings.method in POLICY_METHODS
        self._settings, self._network, self._tell = settings, network, tell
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

    def find(self, request: FindTree) -> TreeFound:
        question = {
            "snapshot": worker.encode_snapshot(request.snapshot),
            "source": request.group.source,
            "receivers": request.group.receivers,
            "links": request.links,
        }
        with self._using:
            if self._process is None:
                return TreeFound(request)
            try:
                answer = self._process.ask(question, ROUTE_TIMEOUT_S)
            except (InputError, OSError) as error:
                if isinstance(error, OSError):
                    self._process.close()
                    self._process = None
                    self._tell(RouterChanged(False, self._settings.method))
                return TreeFound(request, warning=f"Can't route {request.origin.address}: {error}")
        links = tuple((u, v) for u, v in answer["links"])
        before, after = TreeMetrics(**answer["before"]), TreeMetrics(**answer["after"])
        return TreeFound(request, links, before, after, answer["warning"])

    def swap(self, content: bytes, keep: Callable[[bytes], None]) -> None:
        """The old router works on until the new one has routed once, and `keep` has stored it."""
        with self._swapping:
            candidate = Path(self._uploads.name, "candidate.m4mr")
            candidate.write_bytes(content)
            try:
                process = _Process(self._settings, candidate, self._network())
            except (InputError, OSError) as error:
                raise InputError(str(error).replace(str(candidate), "The upload")) from None
            try:
                keep(content)
            except BaseException:
                process.close()
                raise
            upload = candidate.replace(candidate.with_name("upload.m4mr"))
            self._policies = list(dict.fromkeys([upload, *self._policies]))
            self._use(process, RouterChanged(True, self._settings.method, _name(upload)))

    def close(self) -> None:
        if self._process:
            self._process.kill()
        self._uploads.cleanup()

    def _start(self) -> None:
        fallback = self._settings.model_copy(update={"method": worker.FALLBACK_METHOD})
        faults: list[str] = []
        for settings, policy in [
            *((self._settings, each) for each in self._policies),
            (fallback, None),
        ]:
            try:
                process = _Process(settings, policy, self._network())
                name = _name(policy) if settings.method in POLICY_METHODS else None
            except (InputError, OSError) as error:
                faults.append(str(error))
                continue
            instead = f"policy {name}" if name else settings.method
            warning = f"Routing with {instead} instead of what was asked for. {' '.join(faults)}"
            self._use(
                process, RouterChanged(True, settings.method, name, warning if faults else None)
            )
            return
        warning = f"No router starts, so trees are made of least-delay paths. {faults[-1]}"
        self._tell(RouterChanged(False, self._settings.method, warning=warning))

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
