"""Starts the router's process, and exchanges lines of JSON with it."""

import json
import logging
import socket
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.router_process import worker
from rllib_m4mr.envs import InputError, Snapshot

log = logging.getLogger(__name__)

# Enough to compile on a busy machine. A process that takes longer is replaced.
START_TIMEOUT_S = 600.0


class RouterProcess:
    """One running `worker`, and the socket to it.

    Creating it waits until the router has routed once. That and `ask` raise `InputError` if the
    router refuses, and `OSError` if the process has died or hangs.

    Args:
        method: A built-in method, or a user's `Router`. None lets the policy decide.
        weights: The score's weights.
        policy: A policy file or a checkpoint, or None for the packaged policy.
        test_snapshot: The network to try the router on, if any is known.
        is_method_implied: Whether the config did not name the method, so that the policy may
            choose among those for snapshots.

    Attributes:
        method: The method in use.
    """

    def __init__(
        self,
        method: str | None,
        weights: Sequence[float],
        policy: Path | None,
        test_snapshot: Snapshot | None,
        is_method_implied: bool = False,
    ) -> None:
        self._socket, worker_socket = socket.socketpair()
        with worker_socket:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", worker.__name__, str(worker_socket.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[worker_socket.fileno()],
                process_group=0,  # Ctrl-C is for the controller, which then ends this.
            )
        self._replies = self._socket.makefile("rb")
        setup = {
            "method": method,
            "is_method_implied": is_method_implied,
            "weights": weights,
            "policy": str(policy or ""),
            "snapshot": worker.encode_snapshot(test_snapshot) if test_snapshot else None,
        }
        try:
            reply = self.ask(setup, START_TIMEOUT_S)
            self.method: str = reply["method"]
            group = reply["trained_for"]
            if group:
                log.warning("The policy was trained for %s. Others may get poor trees.", group)
            for warning in reply["warnings"]:
                log.warning("%s", warning)
        except BaseException:
            self.close()
            raise

    def use_stream_router(self, method: str, timeout_s: float) -> None:
        """Have a process that routes with `priced` make a user's `StreamRouter`, and use that."""
        self.ask({"stream_router": method}, timeout_s)
        self.method = method

    def ask(self, request: dict[str, Any], timeout_s: float) -> dict[str, Any]:
        """Send one request, and wait for its reply."""
        self._socket.settimeout(timeout_s)
        try:
            self._socket.sendall(json.dumps(request).encode() + b"\n")
            line = self._replies.readline()
        except TimeoutError:
            raise TimeoutError(f"the router gave no answer within {timeout_s:g} s") from None
        except ConnectionError:
            line = b""
        if not line.endswith(b"\n"):
            raise ConnectionError("the router's process ended")
        reply = json.loads(line)
        if "error" in reply:
            raise InputError(reply["error"])
        return reply

    def kill(self) -> None:
        """End the process, but leave the socket to any thread that is waiting on it."""
        self._process.kill()

    def close(self) -> None:
        """End the process, wait for it, and close the socket."""
        self.kill()
        self._process.wait()
        self._replies.close()
        self._socket.close()
