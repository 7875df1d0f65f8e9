"""Spares RLlib two slow steps of building an algorithm, neither of which affects training.

Each connector calls `inspect.stack()` to find its caller's frame. That looks up the source of every
frame, and searches all loaded modules for each one that has no file, as under `python -m` or in a
notebook. An algorithm has dozens of connectors, so this can take seconds.

Seeding calls `torch.use_deterministic_algorithms`, which imports PyTorch's compiler only to set a
flag in it. That import takes a third of a worker's start-up, and nothing here is compiled.
"""

import inspect
import sys
from types import FrameType
from typing import Any, NamedTuple
from unittest import mock

import torch
from ray.rllib.connectors import connector_v2
from ray.rllib.utils.debug import deterministic
from ray.rllib.utils.torch_utils import set_torch_seed


def install_shortcuts() -> None:
    """Replaces both steps in this process's RLlib."""
    vars(connector_v2)["inspect"] = _InspectWithoutSource()
    vars(deterministic)["set_torch_seed"] = _seed_without_compiler


class _BareFrameInfo(NamedTuple):
    """The one field of `inspect.FrameInfo` that a connector reads."""

    frame: FrameType


class _InspectWithoutSource:
    """Stands in for the module `inspect`, with a `stack` that looks up no source."""

    def __getattr__(self, name: str) -> Any:
        return getattr(inspect, name)

    @staticmethod
    def stack() -> list[_BareFrameInfo]:
        frames = []
        frame = inspect.currentframe()
        while frame and (frame := frame.f_back):
            frames.append(_BareFrameInfo(frame))
        return frames


def _seed_without_compiler(seed: int | None = None) -> None:
    if "torch._inductor" in sys.modules:  # The program may be using the compiler.
        set_torch_seed(seed)
        return
    with mock.patch.object(torch, "use_deterministic_algorithms", _set_deterministic_kernels):
        set_torch_seed(seed)


def _set_deterministic_kernels(required: bool) -> None:
    torch.set_deterministic_debug_mode("error" if required else "default")
