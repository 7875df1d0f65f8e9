"""Each way's past use, and the classical forecast of its next.

*Use* is load ÷ capacity. A forecast is a row of uses for each way, with the chances
`BIN_PROBABILITIES`.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry

# Finer at the top, where loss comes from.
BIN_PROBABILITIES = np.array(
    [0.1, 0.15, 0.2, 0.18, 0.13, 0.09, 0.06, 0.04, 0.025, 0.014, 0.007, 0.004]
)
STEPS_KEPT = 256
WINDOWS = np.array([1.0, 2, 4, 8, 16, 32, 64])
MAX_USE = 10.0
ERROR_MEMORY = 64  # Steps over which a window's errors are averaged.
SPREAD_MEMORY = 96  # Steps over which an error's weight in the forecast falls by e.
SHARPNESS = 12.0


class History:
    """Moving averages over several windows are blended, each by how well it has predicted lately.

    The forecast is that `level` plus the blend's own past errors. A way that is down keeps its
    history, and one that was never read counts as idle.
    """

    def __init__(self, arcs: int) -> None:
        self.steps = np.zeros(arcs, np.int64)
        self.level = np.zeros(arcs)
        self.averages, self.window_errors = np.zeros((2, arcs, len(WINDOWS)))
        # The newest first.
        self.uses, self.errors = np.zeros((2, arcs, STEPS_KEPT))

    def add(self, load_mbps: Floats, capacity_mbps: Floats, read: Bools) -> None:
        read = read & (capacity_mbps > 0)
        if not read.any():
            return
        rows = slice(None) if read.all() else np.flatnonzero(read)
        use = np.minimum(load_mbps[rows] / capacity_mbps[rows], MAX_USE)[:, None]
        steps = self.steps[rows, None]
        self.uses[rows] = np.where(steps, np.hstack([use, self.uses[rows, :-1]]), use)
        error = np.where(steps, use - self.level[rows, None], 0)
        self.errors[rows] = np.hstack([error, self.errors[rows, :-1]])
        miss, errors = use - self.averages[rows], self.window_errors[rows]
        errors += (np.abs(miss) * (steps > 0) - errors) / np.clip(steps, 1, ERROR_MEMORY)
        self.window_errors[rows] = errors
        self.averages[rows] += miss / np.minimum(steps + 1, WINDOWS)
        self.steps[rows] += 1
        # A way's own record is short, so the whole network's counts as much.
        own = errors / (errors.min(axis=1, keepdims=True) + 1e-9)
        shared = errors.sum(axis=0) / (errors.sum(axis=0).min() + 1e-9)
        merit = -SHARPNESS * (own + shared)
        trust = np.exp(merit - merit.max(axis=1, keepdims=True))
        self.level[rows] = (trust * self.averages[rows]).sum(axis=1) / trust.sum(axis=1)

    def forecast(self) -> Floats:
        counts = np.clip(self.steps - 1, 1, STEPS_KEPT)
        order = np.argsort(self.errors, axis=1, kind="stable")
        spread = _band_means(self.errors, order, counts, _AGE_WEIGHTS, BIN_PROBABILITIES)
        return np.maximum(self.level[:, None] + spread, 0)

    def taken_over(self, old_rows: Ints) -> "History":
        """For another list of ways: each one's row here, or −1 for a new one."""
        new, known = History(len(old_rows)), old_rows >= 0
        for name, values in vars(self).items():
            getattr(new, name)[known] = values[old_rows[known]]
        return new


_AGE_WEIGHTS = np.exp(-np.arange(STEPS_KEPT) / SPREAD_MEMORY)


@entry
def _band_means(values: Floats, order: Ints, counts: Ints, weights: Floats, odds: Floats) -> Floats:
    """Cuts each row's first `counts` values, sorted and weighted, into bands with these odds."""
    means = np.zeros((len(values), len(odds)))
    for row in range(len(values)):
        total, band, room = weights[: counts[row]].sum(), 0, odds[0]
        for age in order[row]:
            left = weights[age] / total if age < counts[row] else 0.0
            while left > room and band < len(odds) - 1:
                means[row, band] += values[row, age] * room / odds[band]
                left, band = left - room, band + 1
                room = odds[band]
            means[row, band] += values[row, age] * left / odds[band]
            room -= left
    return means
