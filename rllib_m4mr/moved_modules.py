"""Lets pickles from earlier releases, such as RLlib's checkpoints, find classes that have moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each room, and the modules that were once in the folder above it.
_ROOMS = {
    "envs.problem": "group score snapshot topology tree",
    "envs.kernels": "bank growth",
    "envs.tree_env": "environment episode_starts episodes observations vector",
    "sweep.results": "comparison",
    "training.dqn": "algorithm config engine learner replay runner transitions",
    "training.checkpointing": "checkpoint pretrained run_folder validation",
    "training.runs": "preflight run",
}
MOVED = {
    f"rllib_m4mr.{room.partition('.')[0]}.{name}": f"rllib_m4mr.{room}.{name}"
    for room, names in _ROOMS.items()
    for name in names.split()
} | {"rllib_m4mr.collectors.doubts": "rllib_m4mr.collectors.files.assumptions"}
# A trial's checkpoint names each method that its class had, since Ray wraps them all for an actor.
# Nothing calls these any more, but the names must lead somewhere.
_RETIRED_METHODS = ("_saved_network", "_log_episodes")


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = sys.modules[module.__name__] = import_module(MOVED[module.__name__])
        if module.__name__ == "rllib_m4mr.training.algorithm":
            for name in _RETIRED_METHODS:
                setattr(moved.MulticastDQN, name, lambda *_: None)


def install() -> None:
    sys.meta_path.insert(0, _Finder())
