"""Starts RLlib's remote learners and joins them for sharing gradients, and calls on them."""

import os
import socket
from collections.abc import Callable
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
PATIENCE = timedelta(seconds=50)


class WorkerLostError(RuntimeError):
    pass


def joining_learners(config: Any, build: Callable[[], Any]) -> Any:
    """RLlib's own rendezvous would listen on every interface, and this one on Ray's address."""
    if not config.num_learners:
        return build()
    with mock.patch.object(learner_group, "_get_backend_config", lambda _: BackendConfig()):
        group = build()
    if config.num_learners > 1:
        host, port = on_learners(group, _open_store)[0]
        on_learners(group, partial(_join, host=host, port=port))
    return group


def on_learners(group: Any, function: Callable[[Any], Any]) -> list[Any]:
    """What it returns on each learner, in their order."""
    if group.is_local:
        return [function(group._learner)]
    try:
        return ray.get([each.apply.remote(function) for each in group._workers])
    except ray.exceptions.RayActorError as error:
        raise WorkerLostError("A remote learner died. Resume from the last checkpoint.") from error


def _open_store(learner: Any) -> tuple[str, int] | None:
    if learner._learner_index:
        return None
    listener = socket.create_server((ray.util.get_node_ip_address(), 0))
    host, port = listener.getsockname()
    learner.store = torch.distributed.TCPStore(
        host, port, is_master=True, timeout=PATIENCE, master_listen_fd=listener.detach()
    )
    return host, port


def _join(learner: Any, host: str, port: int) -> None:
    if ip_address(host).is_loopback:
        os.environ["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(1)
    rank, count = learner._learner_index, learner.config.num_learners
    store = torch.distributed.TCPStore(host, port, timeout=PATIENCE) if rank else learner.store
    torch.distributed.init_process_group(
        "gloo", store=store, rank=rank, world_size=count, timeout=PATIENCE
    )
    for module in learner.module.values():
        for values in module.state_dict().values():
            torch.distributed.broadcast(values, 0)
