"""Tune's and RLlib's callbacks, as `train` and `run_sweep` take them in one list."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rllib_m4mr.envs import InputError


def sorted_callbacks(callbacks: Sequence[Any]) -> tuple[list[Any], list[type]]:
    """Tune's, which are objects, and RLlib's, which are classes."""
    if not callbacks:
        return [], []
    from ray.rllib.callbacks.callbacks import RLlibCallback
    from ray.tune import Callback

    for_tune = [each for each in callbacks if isinstance(each, Callback)]
    for_rllib = [c for c in callbacks if isinstance(c, type) and issubclass(c, RLlibCallback)]
    for each in callbacks:
        if each not in (*for_tune, *for_rllib):
            raise InputError(
                f"{each!r:.80} is no callback. Give an instance of ray.tune.Callback, or a "
                "subclass of RLlibCallback: the class itself, which each worker builds."
            )
    return for_tune, for_rllib


@dataclass(eq=False)
class LoneTrial:
    """What Tune's callbacks ask of a trial, for a run outside Tune."""

    folder: Path
    config: dict[str, Any]
    callbacks: Sequence[Any]
    last_result: dict[str, Any] = field(default_factory=dict)
    evaluated_params: dict[str, Any] = field(default_factory=dict)
    checkpoint = None

    def __post_init__(self) -> None:
        self.trial_id = self.trial_name = self.experiment_dir_name = self.folder.resolve().name
        self.path = self.local_path = self.local_experiment_path = str(self.folder.resolve())

    def __str__(self) -> str:
        return self.trial_name

    def init_local_path(self) -> None:
        pass

    def report(self, result: dict[str, Any]) -> None:
        self.last_result = result
        self._tell("on_trial_result", result=dict(result))

    @contextmanager
    def running(self) -> Iterator[None]:
        for callback in self.callbacks:
            callback.setup(stop=None, num_samples=1, total_num_samples=1)
        self._tell("on_trial_start")
        ending = "on_trial_error"
        try:
            yield
            ending = "on_trial_complete"
        finally:
            self._tell(ending)
            for callback in self.callbacks:
                callback.on_experiment_end(trials=[self])

    def _tell(self, event: str, **details: Any) -> None:
        iteration = self.last_result.get("training_iteration", 0)
        for callback in self.callbacks:
            getattr(callback, event)(iteration=iteration, trials=[self], trial=self, **details)
