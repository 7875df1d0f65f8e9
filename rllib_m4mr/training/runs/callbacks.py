"""Tune's and RLlib's callbacks, which `train` and `run_sweep` take in one list."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rllib_m4mr.envs import InputError


def split_callbacks(callbacks: Sequence[Any]) -> tuple[list[Any], list[type]]:
    """Splits a list of callbacks into Tune's and RLlib's.

    Args:
        callbacks: Instances of `ray.tune.Callback`, and subclasses of `RLlibCallback`.

    Returns:
        Tune's instances, and RLlib's classes.

    Raises:
        InputError: If an item is neither.
    """
    if not callbacks:
        return [], []
    from ray.rllib.callbacks.callbacks import RLlibCallback
    from ray.tune import Callback

    tune_callbacks = []
    rllib_callbacks = []
    for callback in callbacks:
        if isinstance(callback, Callback):
            tune_callbacks.append(callback)
        elif isinstance(callback, type) and issubclass(callback, RLlibCallback):
            rllib_callbacks.append(callback)
        else:
            raise InputError(
                f"{callback!r:.80} is no callback. Give an instance of ray.tune.Callback, or a "
                "subclass of RLlibCallback: the class itself, which each worker builds."
            )
    return tune_callbacks, rllib_callbacks


@dataclass(eq=False)
class StandaloneTrial:
    """Stands in for Tune's `Trial`, so that Tune's callbacks also work for a run outside Tune.

    Attributes:
        folder: The run's output folder, which also gives the trial its name.
        config: The recipe's settings, for loggers to record.
        callbacks: The instances of `ray.tune.Callback` to notify.
        last_result: The latest iteration's result.
        evaluated_params: The settings that a search chose, which here are none.
        checkpoint: Tune's latest checkpoint, which here is always None.
    """

    folder: Path
    config: dict[str, Any]
    callbacks: Sequence[Any]
    last_result: dict[str, Any] = field(default_factory=dict)
    evaluated_params: dict[str, Any] = field(default_factory=dict)
    checkpoint = None

    def __post_init__(self) -> None:
        folder = self.folder.resolve()
        self.trial_id = folder.name
        self.trial_name = folder.name
        self.experiment_dir_name = folder.name
        self.path = str(folder)
        self.local_path = str(folder)
        self.local_experiment_path = str(folder)

    def __str__(self) -> str:
        return self.trial_name

    def init_local_path(self) -> None:
        """Does nothing, since the folder exists. Tune's loggers call it."""

    def report(self, result: dict[str, Any]) -> None:
        """Passes an iteration's `result` to the callbacks."""
        self.last_result = result
        self._notify("on_trial_result", result=dict(result))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Tells the callbacks that the trial starts, and after the block, how it ended."""
        for callback in self.callbacks:
            callback.setup(stop=None, num_samples=1, total_num_samples=1)
        self._notify("on_trial_start")
        final_event = "on_trial_error"
        try:
            yield
            final_event = "on_trial_complete"
        finally:
            self._notify(final_event)
            for callback in self.callbacks:
                callback.on_experiment_end(trials=[self])

    def _notify(self, event: str, **details: Any) -> None:
        iteration = self.last_result.get("training_iteration", 0)
        for callback in self.callbacks:
            handler = getattr(callback, event)
            handler(iteration=iteration, trials=[self], trial=self, **details)
