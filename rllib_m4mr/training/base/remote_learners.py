"""Starts RLlib's learners, connects remote ones for sharing gradients, and calls them."""

import os
import socket
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from ipaddress import ip_address
from typing import Any
from unittest import mock

import ray
import torch
from ray.rllib.core.learner import learner_group
from ray.train.backend import BackendConfig

# A learner that waits this long for the others gives up.
PEER_TIMEOUT = timedelta(seconds=50)
LOOPBACK_INTERFACE_INDEX = 1


class WorkerLostError(RuntimeError):
    """A remote learner or EnvRunner died, and training can't go on without it."""


def build_connected_learners(config: Any, build: Callable[[], Any]) -> Any:
    """Builds the learners, and puts several remote ones into one PyTorch process group.

    RLlib's own rendezvous would listen on every interface. This one listens only on Ray's address.

    Args:
        config: The algorithm's config.
        build: RLlib's way to build the learners. It is called with its rendezvous turned off.

    Returns:
        RLlib's `LearnerGroup`.
    """
    if not config.num_learners:
        return build()
    with mock.patch.object(learner_group, "_get_backend_config", lambda _: BackendConfig()):
        group = build()
    if config.num_learners > 1:
        host, port = call_on_learners(group, _open_rendezvous)[0]
        call_on_learners(group, partial(_join_process_group, host=host, port=port))
    return group


def call_on_learners(group: Any, function: Callable[[Any], Any]) -> list[Any]:
    """Calls a function on every learner, local or remote, and waits for them all.

    Args:
        group: RLlib's `LearnerGroup`.
        function: Takes a learner, and runs in that learner's process.

    Returns:
        What it returned on each learner, in their order.

    Raises:
        WorkerLostError: If a remote learner has died.
    """
    learner_count = 1 if group.is_local else len(group._workers)
    return call_each_learner(group, [function] * learner_count)


def call_each_learner(group: Any, functions: Sequence[Callable[[Any], Any]]) -> list[Any]:
    """Calls a function of its own on each learner, local or remote, and waits for them all.

    Args:
        group: RLlib's `LearnerGroup`.
        functions: One for each learner, in their order. A learner is sent only its own.

    Returns:
        What each function returned.

    Raises:
        WorkerLostError: If a remote learner has died.
    """
    if group.is_local:
        (function,) = functions
        return [function(group._learner)]
    calls = zip(group._workers, functions, strict=True)
    try:
        return ray.get([worker.apply.remote(function) for worker, function in calls])
    except ray.exceptions.RayActorError as error:
        raise WorkerLostError("A remote learner died. Resume from the last checkpoint.") from error


def _open_rendezvous(learner: Any) -> tuple[str, int] | None:
    """On the first learner, opens the store where all meet, and returns its host and port."""
    if learner._learner_index:
        return None
    listener = socket.create_server((ray.util.get_node_ip_address(), 0))
    host, port = listener.getsockname()
    learner.store = torch.distributed.TCPStore(
        host, port, is_master=True, timeout=PEER_TIMEOUT, master_listen_fd=listener.detach()
    )
    return host, port


def _join_process_group(learner: Any, host: str, port: int) -> None:
    """Joins the other learners, and takes the first one's weights."""
    if ip_address(host).is_loopback:
        os.environ["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(LOOPBACK_INTERFACE_INDEX)
    rank = learner._learner_index
    store = torch.distributed.TCPStore(host, port, timeout=PEER_TIMEOUT) if rank else learner.store
    torch.distributed.init_process_group(
        "gloo", store=store, rank=rank, world_size=learner.config.num_learners, timeout=PEER_TIMEOUT
    )
    for module in learner.module.values():
        for values in module.state_dict().values():
            torch.distributed.broadcast(values, src=0)
