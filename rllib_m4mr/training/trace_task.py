"""The data to learn a forecast from: traces, split for training, validation and test.

Nothing here needs Ray.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rllib_m4mr.collectors import read_trace
from rllib_m4mr.envs import InputError, Trace

MIN_STEPS = 200
TEST_SHARE = 0.2
# Validation comes from the middle, so that training gets the latest steps, which are the most like
# what is to come.
VALIDATION_START_SHARE = 0.4
VALIDATION_SHARE = 0.2
MAX_VALIDATION_STEPS = 1000


@dataclass(frozen=True, repr=False)
class TraceTask:
    """The traces that a policy for streams learns from.

    Attributes:
        train: The traces that episodes are played on.
        validation: The traces that choose the best checkpoint.
        test: The traces that judge that checkpoint afterwards. There may be none.
        whole: The user's trace, which the three were cut from. None for generated traces.
        for_streams: True, which tells it from a `Task`.
    """

    train: Sequence[Trace]
    validation: Sequence[Trace]
    test: Sequence[Trace]
    whole: Trace | None
    for_streams = True

    @classmethod
    def split(cls, trace: Trace, hold_out_test: bool = False) -> "TraceTask":
        """Makes a task that tests on a trace's last fifth, and validates on the rest's middle.

        Args:
            trace: The user's trace.
            hold_out_test: Whether to set a test aside at all.

        Returns:
            The task, which trains on the steps before and after the validation's.

        Raises:
            InputError: If the trace is too short, or no link has any capacity.
        """
        if len(trace) < MIN_STEPS:
            raise InputError(
                f"The trace {trace.topology.name!r} has {len(trace)} steps, and training needs at "
                f"least {MIN_STEPS}. Record for longer, or use the packaged policy."
            )
        if not (trace.capacity_mbps > 0).any():
            raise InputError("No link of the trace has any capacity. Give one that does.")

        test_steps = round(TEST_SHARE * len(trace)) if hold_out_test else 0
        test_start = len(trace) - test_steps
        validation_steps = min(round(VALIDATION_SHARE * test_start), MAX_VALIDATION_STEPS)
        validation_start = round(VALIDATION_START_SHARE * test_start)
        validation_end = validation_start + validation_steps
        train = [trace[:validation_start], trace[validation_end:test_start]]
        validation = [trace[validation_start:validation_end]]
        test = [trace[test_start:]] if hold_out_test else []
        return cls(train, validation, test, trace)

    def fingerprint(self, recipe: object = None) -> str:
        """Returns a digest of the trace, for any recipe, by which a resumed run knows its data."""
        if self.whole is None:
            return "generated"
        digest = hashlib.sha256(repr((self.whole.topology.links, len(self.test))).encode())
        for values in (self.whole.capacity_mbps, self.whole.load_mbps):
            digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"TraceTask({self.whole or 'generated'})"

    def __deepcopy__(self, memo: object) -> "TraceTask":
        # RLlib copies its config often, and a task is large and never changes.
        return self

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        # The parts are quicker made again than copied into every checkpoint.
        return load_trace_task, (self.whole, bool(self.test))


def load_trace_task(trace: str | Path | Trace | None, hold_out_test: bool = False) -> TraceTask:
    """Makes a task for streams.

    Args:
        trace: A trace or its file. None means generated traces, which always include a test.
        hold_out_test: Whether to set the last steps of the trace aside as a test.

    Returns:
        The task.

    Raises:
        InputError: If the trace can't be read, or is unfit to train on.
    """
    if trace is None:
        return _generated_trace_task()
    if not isinstance(trace, Trace):
        trace = read_trace(trace)
    return TraceTask.split(trace, hold_out_test)


@cache
def _generated_trace_task() -> TraceTask:
    """Traces on generated networks. No network is in more than one of the three sets."""
    # Late: it loads SciPy's graph routines, which Ray's workers don't need.
    from rllib_m4mr.collectors.simulation.random_networks import generate_traces

    train = generate_traces(networks=300, steps=320, seed=0)
    validation = generate_traces(networks=16, steps=160, seed=1)
    test = generate_traces(networks=16, steps=160, seed=2)
    return TraceTask(train, validation, test, None)
