"""Lets pickles from earlier releases, such as RLlib's checkpoints, find modules that have moved.

A pickle names each class by its module. An import hook makes each old name of a module an alias of
the module itself. Whenever a module with a pickled class moves, add its old name to `MOVED`.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each entry is an old package, a new package, and the modules that moved from one to the other.
_MOVES_BETWEEN_PACKAGES = [
    # From the first release
    ("envs", "envs.problem", ["group", "score", "snapshot", "topology", "tree"]),
    ("envs", "envs.kernels", ["bank", "growth"]),
    (
        "envs",
        "envs.tree_env",
        ["environment", "episode_starts", "episodes", "observations", "vector"],
    ),
    ("sweep", "sweep.results", ["comparison"]),
    (
        "training",
        "training.dqn",
        ["algorithm", "config", "engine", "learner", "replay", "runner", "transitions"],
    ),
    (
        "training",
        "training.checkpointing",
        ["checkpoint", "pretrained", "run_folder", "validation"],
    ),
    ("training", "training.runs", ["preflight", "run"]),
    # From the second release
    (
        "training.keeping",
        "training.checkpointing",
        ["checkpoint", "pretrained", "run_folder", "trace_validation", "validation"],
    ),
    ("envs.delivery", "envs.delivery.forecasting", ["features", "history", "prices"]),
    ("envs.delivery", "envs.delivery.search", ["tree_search"]),
    ("training.running", "training.runs", ["callbacks", "preflight", "run"]),
]
# The old and new names of modules and packages that were renamed.
_RENAMES = {
    # From the first release
    "collectors.doubts": "collectors.files.assumptions",
    # From the second release
    "envs.delivery.bookings": "envs.delivery.ledger",
    "envs.delivery.ways": "envs.delivery.search.arcs",
    "training.keeping": "training.checkpointing",
    "training.running": "training.runs",
}

# The full name that each module has now, by its old one.
MOVED = {
    f"rllib_m4mr.{old_package}.{module}": f"rllib_m4mr.{new_package}.{module}"
    for old_package, new_package, modules in _MOVES_BETWEEN_PACKAGES
    for module in modules
} | {f"rllib_m4mr.{old}": f"rllib_m4mr.{new}" for old, new in _RENAMES.items()}

# In the first release, a trial's checkpoint names each method that `MulticastDQN` had, since Ray
# wraps them all for an actor. These are gone. Nothing calls them, but they must be found.
_FIRST_ALGORITHM_MODULE = "rllib_m4mr.training.algorithm"
_RETIRED_METHODS = (
    "_array_round",
    "_stock_round",
    "_checkpoint",
    "_saved_network",
    "_log_episodes",
)


class _MovedModuleImporter:
    """A finder and loader for `sys.meta_path`, which answers only for the names in `MOVED`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Lets Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, placeholder: ModuleType) -> None:
        old_name = placeholder.__name__
        module = import_module(MOVED[old_name])
        sys.modules[old_name] = module
        if old_name == _FIRST_ALGORITHM_MODULE:
            for method in _RETIRED_METHODS:
                setattr(module.MulticastDQN, method, lambda *_: None)


def install() -> None:
    """Adds the import hook. Importing `rllib_m4mr` calls this."""
    sys.meta_path.insert(0, _MovedModuleImporter())
