"""The router's own process. It answers lines of JSON on a socket, and ends when that closes.

Compiling and searching would hold up the controller's event loop from a thread, and a policy that
crashes ONNX Runtime would take the controller with it.

Each request gets one reply, which is `{"error": TEXT}` if it fails. The first request sets up the
`RouterWorker`. Each later one is for `find_tree`, or, if it has `demands`, for `planning.py`. One
that has `stream_router` hands the planning to that class of the user's.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.router_process.planning import StreamPlanner
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Tree, measure
from rllib_m4mr.routing import Policy, Router, load_policy, make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import (
    DEFAULT_METHOD,
    STREAM_METHODS,
    default_method,
    default_stream_method,
)

FALLBACK_METHOD = "local-search"
# A network to try a router on when no other is known: u, v, bw_mbps, delay_ms and loss.
TRIANGLE = [("a", "b", 9.0, 1.0, 0.0), ("b", "c", 8.0, 2.0, 0.0), ("a", "c", 7.0, 4.0, 0.0)]
BAD_INPUT_EXIT_STATUS = 2
PARENT_CHECK_INTERVAL_S = 1.0


def encode_snapshot(snapshot: Snapshot) -> dict[str, Any]:
    """Convert a snapshot to plain data for JSON."""
    topology = snapshot.topology
    return {
        "nodes": topology.nodes,
        "links": topology.links,
        "readings": snapshot.readings(),
        "attributes": {name: values.tolist() for name, values in snapshot.attributes.items()},
    }


def decode_snapshot(data: dict[str, Any]) -> Snapshot:
    """Rebuild a snapshot from what `encode_snapshot` returned."""
    topology = Topology(data["nodes"], data["links"], attributes=data["attributes"])
    return Snapshot.from_readings(data["readings"], label="live", topology=topology)


class RouterWorker:
    """A router that is ready to answer requests.

    Creating it routes once, which compiles the router and shows whether its policy fits.

    Args:
        setup: The first request. It has the `method` (None lets the policy decide),
            `is_method_implied`, the score's `weights`, the path of the `policy` (empty for the
            packaged one), and a `snapshot` to try the router on (or None).

    Attributes:
        method: The method in use.
        trained_for: The one group that the policy was trained for, if there is one.

    Raises:
        InputError: If the policy can't be loaded, or doesn't suit the method or the network.
    """

    def __init__(self, setup: dict[str, Any]) -> None:
        policy = _load_policy_or_checkpoint(Path(setup["policy"])) if setup["policy"] else None
        self.method = setup["method"] or default_stream_method(policy)
        if self.method == DEFAULT_METHOD and setup["is_method_implied"]:
            self.method = default_method(policy)
        self._warnings: list[str] = []
        self.trained_for = policy.manifest.group if policy else None

        forecaster = None
        if self.method == "learned":
            if policy and not policy.manifest.for_streams:
                raise InputError(f"{policy.origin} is a policy for snapshots, not for learned.")
            forecaster = (policy or packaged_delivery_policy()).forecast
        self._planning = StreamPlanner(forecaster)

        if self.method in STREAM_METHODS:
            self._planning.warm_up()
            # This router is never asked for a tree. It only scores those of the streams.
            self._router = make_router("spt", policy=None, weights=setup["weights"])
        else:
            with warnings.catch_warnings(record=True) as caught:
                self._router = make_router(self.method, policy=policy, weights=setup["weights"])
            self._warnings = [str(warning.message) for warning in caught]
        _route_once(self._router, _choose_test_snapshot(self._router, setup["snapshot"]))

    def describe(self) -> dict[str, Any]:
        """Build the reply to the first request."""
        trained_for = str(self.trained_for) if self.trained_for else None
        return {"method": self.method, "trained_for": trained_for, "warnings": self._warnings}

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        """Build the reply to a later request."""
        if "stream_router" in request:
            self._planning.use_stream_router(request["stream_router"])
            return {}
        if "demands" in request:
            return self._planning.answer(request)
        return find_tree(self._router, request)


def find_tree(router: Router, request: dict[str, Any]) -> dict[str, Any]:
    """Route one group, and score the new tree beside its present one.

    Args:
        router: The router. If it fails, `FALLBACK_METHOD` routes in its place.
        request: The `snapshot`, the group's `source` and `receivers`, the `links` of its present
            tree, and `score_only`, which keeps that tree.

    Returns:
        The new tree's `links`, the metrics `before` and `after`, `by_own_objective`, and a
        `warning` or None.
    """
    snapshot = decode_snapshot(request["snapshot"])
    group = Group(request["source"], request["receivers"])
    present_tree = Tree(group, request["links"])
    warning = None
    try:
        tree = present_tree if request["score_only"] else router.route(snapshot, group)
    except Exception as error:  # A policy can fail in any way that ONNX Runtime can.
        warning = f"Routing with {FALLBACK_METHOD}, because the router failed: {error}"
        tree = make_router(FALLBACK_METHOD, weights=router.weights).route(snapshot, group)
    return {
        "links": tree.links,
        "before": asdict(measure(snapshot, present_tree, router.weights)),
        "after": asdict(measure(snapshot, tree, router.weights)),
        "by_own_objective": router.has_own_objective and warning is None,
        "warning": warning,
    }


def serve(connection: socket.socket) -> None:
    """Answer the controller's requests until it closes the connection."""
    worker = None
    for line in connection.makefile("rb"):
        try:
            request = json.loads(line)
            if worker is None:
                worker = RouterWorker(request)
                reply = worker.describe()
            else:
                reply = worker.answer(request)
        except Exception as error:
            reply = {"error": str(error) or repr(error)}
        connection.sendall(json.dumps(reply).encode() + b"\n")


def _choose_test_snapshot(router: Router, live_snapshot: dict[str, Any] | None) -> Snapshot:
    """The live network, or else the one that the policy was trained on, or else a triangle."""
    if live_snapshot:
        return decode_snapshot(live_snapshot)
    trained_on = router.policy.manifest.topology if router.policy else None
    if trained_on:
        readings = ((u, v, 1.0, 1.0, 0.0) for u, v in trained_on.links)
        return Snapshot.from_readings(readings, topology=trained_on)
    return Snapshot.from_readings(TRIANGLE)


def _route_once(router: Router, snapshot: Snapshot) -> None:
    """Route and score a group between the two ends of the first working link, if there is one."""
    readings = snapshot.readings()
    if readings:
        u, v, *_ = readings[0]
        tree = router.route(snapshot, Group(u, [v]))
        measure(snapshot, tree, router.weights)


def _load_policy_or_checkpoint(path: Path) -> Policy:
    if not path.is_dir():
        return load_policy(path)
    # Another process exports the checkpoint, so that Ray and PyTorch stay out of this one.
    with tempfile.TemporaryDirectory() as folder:
        exported = Path(folder, "policy.m4mr")
        command = [sys.executable, "-P", "-m", "rllib_m4mr", "export", str(path.absolute())]
        result = subprocess.run([*command, "--out", str(exported)], capture_output=True, text=True)
        if result.returncode != 0:
            raise InputError(f"Can't use {path} as a checkpoint. {_failure_cause(result)}")
        return load_policy(exported)


def _failure_cause(result: subprocess.CompletedProcess[str]) -> str:
    """A failed command's message about bad input, or else the last line of its errors."""
    last_line = result.stderr.strip().split("\n")[-1]
    if result.returncode == BAD_INPUT_EXIT_STATUS:
        _, _, message = result.stderr.partition("Error: ")
        return message.strip() or last_line
    return last_line.strip()


def _exit_when_orphaned(parent_pid: int) -> None:
    """A user's router that has stalled would never see a killed controller's socket close."""
    while os.getppid() == parent_pid:
        time.sleep(PARENT_CHECK_INTERVAL_S)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_exit_when_orphaned, args=[os.getppid()], daemon=True).start()
    with socket.socket(fileno=int(sys.argv[1])) as inherited, suppress(ConnectionError):
        inherited.setblocking(True)
        serve(inherited)
