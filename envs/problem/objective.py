"""A user's own objective, which takes the place of the score."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.plugins import describe_error, is_plugin, load_plugin
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.tree import Tree

ObjectiveFunction = Callable[[Snapshot, Tree], float]

# The "best" that regret is measured against when no optimum is known.
BEST_TREE_FOUND = "best tree found"


def name_of_objective(given: str | ObjectiveFunction) -> str:
    """Returns what reports and policy files call an objective. Nothing is imported."""
    if isinstance(given, str):
        return given
    name = getattr(given, "__name__", type(given).__name__)
    return f"{getattr(given, '__module__', '')}:{name}"


class Objective:
    """A function that says how good a tree is, with its faults turned into clear errors.

    Args:
        given: `function(snapshot, tree) -> float`, or its name as `module:name`. A name is
            imported, so it must come from the user and never from a stored file.

    Attributes:
        name: What reports and policy files call it.

    Raises:
        InputError: If it is no function, or can't be imported.
    """

    def __init__(self, given: str | ObjectiveFunction) -> None:
        if isinstance(given, str) and is_plugin(given):
            self._function = load_plugin(given)
        elif callable(given):
            self._function = given
        else:
            raise InputError(
                f"The objective is {given!r:.60}. Name a function of yours as module:name, such "
                "as mine:few_links."
            )
        self.name = name_of_objective(given)

    def __call__(self, snapshot: Snapshot, tree: Tree) -> float:
        """Returns the value of a pruned tree. Higher is better.

        Raises:
            InputError: If the function raises, or returns anything but a finite number.
        """
        try:
            value = self._function(snapshot, tree)
        except Exception as error:
            message = f"The objective {self.name} raised {describe_error(error)}"
            if isinstance(error, KeyError):
                message += f". {snapshot.describe_attributes()}"
            raise InputError(message) from error
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise InputError(
                f"The objective {self.name} gave {value!r:.60} on snapshot {snapshot.label!r}. "
                "Return one finite number."
            )
        return float(value)
