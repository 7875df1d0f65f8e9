"""The router's own process. It answers lines of JSON on a socket, and ends when that closes.

Compiling and searching would hold up the controller's event loop from a thread, and a policy that
crashes ONNX Runtime would take the controller with it.
"""

import json
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.router_process.planning import Planning
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Tree, measure
from rllib_m4mr.routing import Policy, Router, load_policy, make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import STREAM_METHODS, method_for

FALLBACK_METHOD = "local-search"
TRIANGLE = [("a", "b", 9.0, 1.0, 0.0), ("b", "c", 8.0, 2.0, 0.0), ("a", "c", 7.0, 4.0, 0.0)]


def encode_snapshot(snapshot: Snapshot) -> dict[str, Any]:
    topology = snapshot.topology
    return {"nodes": topology.nodes, "links": topology.links, "readings": snapshot.readings()}


def decode_snapshot(data: dict[str, Any]) -> Snapshot:
    topology = Topology(data["nodes"], data["links"])
    return Snapshot.from_readings(data["readings"], label="live", topology=topology)


class Answers:
    """Starting routes once, which compiles the router and shows whether its policy fits."""

    def __init__(self, request: dict[str, Any]) -> None:
        policy = _load(Path(request["policy"])) if request["policy"] else None
        self.method = method = request["method"] or method_for(policy)
        self.trained_for = policy and policy.manifest.group
        forecaster = None
        if method == "learned":
            if policy and not policy.manifest.for_streams:
                raise InputError(f"{policy.origin} is a policy for snapshots, not for learned.")
            forecaster = (policy or packaged_delivery_policy()).forecast
        self._planning = Planning(forecaster)
        if method in STREAM_METHODS:
            Planning(forecaster).warm_up()
            method, policy = "spt", None  # Never asked for a tree: it only scores.
        self._router = _tried(
            make_router(method, policy=policy, weights=request["weights"]), request
        )

    def to(self, request: dict[str, Any]) -> dict[str, Any]:
        if "demands" in request:
            return self._planning.answer(request)
        return find_tree(self._router, request)


def _tried(router: Router, request: dict[str, Any]) -> Router:
    policy = router.policy
    if request["snapshot"]:
        snapshot = decode_snapshot(request["snapshot"])
    elif policy and (trained_on := policy.manifest.topology):
        readings = ((u, v, 1.0, 1.0, 0.0) for u, v in trained_on.links)
        snapshot = Snapshot.from_readings(readings, topology=trained_on)
    else:
        snapshot = Snapshot.from_readings(TRIANGLE)
    for u, v, *_ in snapshot.readings()[:1]:
        measure(snapshot, router.route(snapshot, Group(u, [v])), router.weights)
    return router


def find_tree(router: Router, request: dict[str, Any]) -> dict[str, Any]:
    snapshot = decode_snapshot(request["snapshot"])
    group, warning = Group(request["source"], request["receivers"]), None
    present = Tree(group, request["links"])
    try:
        tree = present if request["score_only"] else router.route(snapshot, group)
    except Exception as error:  # A policy can fail in any way that ONNX Runtime can.
        warning = f"Routing with {FALLBACK_METHOD}, because the router failed: {error}"
        tree = make_router(FALLBACK_METHOD, weights=router.weights).route(snapshot, group)
    return {
        "links": tree.links,
        "before": asdict(measure(snapshot, present, router.weights)),
        "after": asdict(measure(snapshot, tree, router.weights)),
        "warning": warning,
    }


def serve(channel: socket.socket) -> None:
    """The first line sets the router up, and each later one asks for trees."""
    answers = None
    for line in channel.makefile("rb"):
        try:
            if answers is None:
                answers = Answers(json.loads(line))
                group = answers.trained_for
                answer: dict[str, Any] = {
                    "method": answers.method,
                    "trained_for": group and str(group),
                }
            else:
                answer = answers.to(json.loads(line))
        except Exception as error:
            answer = {"error": str(error) or repr(error)}
        channel.sendall(json.dumps(answer).encode() + b"\n")


def _load(path: Path) -> Policy:
    if not path.is_dir():
        return load_policy(path)
    # Another process reads the checkpoint, so that Ray and PyTorch stay out of this one.
    with tempfile.TemporaryDirectory() as folder:
        exported = Path(folder, "policy.m4mr")
        command = [sys.executable, "-P", "-m", "rllib_m4mr", "export", str(path.absolute())]
        result = subprocess.run([*command, "--out", str(exported)], capture_output=True, text=True)
        if result.returncode:
            last_line = result.stderr.strip().rpartition("\n")[2]
            cause = result.stderr.partition("Error: ")[2] if result.returncode == 2 else last_line
            raise InputError(f"Can't use {path} as a checkpoint. {cause.strip() or last_line}")
        return load_policy(exported)


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as inherited, suppress(ConnectionError):
        inherited.setblocking(True)
        serve(inherited)
