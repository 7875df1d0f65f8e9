"""What to learn for streams: traces, split three ways. Needs no Ray."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rllib_m4mr.collectors import read_trace
from rllib_m4mr.collectors.simulation.random_networks import generated_traces
from rllib_m4mr.envs import InputError, Trace

MIN_STEPS = 200
TEST_SHARE = 0.2
# From the middle, since the latest steps are the most like what is to come.
VALIDATION_FROM, VALIDATION_SHARE, MAX_VALIDATION_STEPS = 0.4, 0.2, 1000


@dataclass(frozen=True, repr=False)
class TraceTask:
    """`whole` is the user's trace, or None for generated ones."""

    train: Sequence[Trace]
    validation: Sequence[Trace]
    test: Sequence[Trace]
    whole: Trace | None
    for_streams = True

    @classmethod
    def split(cls, trace: Trace, hold_out_test: bool = False) -> "TraceTask":
        if len(trace) < MIN_STEPS:
            raise InputError(
                f"The trace {trace.topology.name!r} has {len(trace)} steps, and training needs at "
                f"least {MIN_STEPS}. Record for longer, or use the packaged policy."
            )
        if not (trace.capacity_mbps > 0).any():
            raise InputError("No link of the trace has any capacity. Give one that does.")
        kept = len(trace) - round(hold_out_test * TEST_SHARE * len(trace))
        first = round(VALIDATION_FROM * kept)
        last = first + min(round(VALIDATION_SHARE * kept), MAX_VALIDATION_STEPS)
        test = [trace[kept:]] if hold_out_test else []
        return cls([trace[:first], trace[last:kept]], [trace[first:last]], test, trace)

    def fingerprint(self) -> str:
        if self.whole is None:
            return "generated"
        digest = hashlib.sha256(repr((self.whole.topology.links, len(self.test))).encode())
        for values in (self.whole.capacity_mbps, self.whole.load_mbps):
            digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"TraceTask({self.whole or 'generated'})"

    def __deepcopy__(self, memo: object) -> "TraceTask":
        return self

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        # The parts are quicker made again than copied into every checkpoint.
        return load_trace_task, (self.whole, bool(self.test))


def load_trace_task(trace: str | Path | Trace | None, hold_out_test: bool = False) -> TraceTask:
    if trace is None:
        return _generated()
    return TraceTask.split(trace if isinstance(trace, Trace) else read_trace(trace), hold_out_test)


@cache
def _generated() -> TraceTask:
    """No network is in more than one of the three sets."""
    validation, test = (generated_traces(16, 160, seed) for seed in (1, 2))
    return TraceTask(generated_traces(300, 320, 0), validation, test, None)
