"""Each arc's past use, and the classical forecast of its next.

*Use* is load ÷ capacity. A *forecast* is a discrete distribution of each arc's next use, of shape
(arcs, 12). A row holds ascending uses, one for each *bin*, and bin i comes with the chance
`BIN_PROBABILITIES[i]`.

The classical forecast is a blend of exponential moving averages, each weighted by how well it has
predicted lately. That gives the *level*. The spread around the level is the distribution of the
blend's own past errors, in which recent ones count for more. With k = `STEPS_KEPT`, adding a step
takes O(arcs × k) time, and a forecast O(arcs × k log k).
"""

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry

# The bins are finer at the top, where loss comes from.
BIN_PROBABILITIES = np.array(
    [0.1, 0.15, 0.2, 0.18, 0.13, 0.09, 0.06, 0.04, 0.025, 0.014, 0.007, 0.004]
)
# Columns of a forecast: the highest use, and the one below it.
TOP_BIN = -1
SECOND_BIN = -2

STEPS_KEPT = 256
LATEST = 0  # The column of the newest step in `History.uses` and `History.errors`.
WINDOWS = np.array([1.0, 2, 4, 8, 16, 32, 64])  # Of the moving averages, in steps.
MAX_USE = 10.0  # A higher reading counts as this.
ERROR_MEMORY = 64  # Steps over which a window's errors are averaged.
SPREAD_MEMORY = 96  # Steps over which an error's weight in the forecast falls by a factor of e.
BLEND_SHARPNESS = 12.0  # How strongly the blend favours the windows with the smallest errors.
NEW_ARC = -1  # For `History.reindexed`: an arc that has no row yet.

_AGE_WEIGHTS = np.exp(-np.arange(STEPS_KEPT) / SPREAD_MEMORY)


class History:
    """The recent use of every arc, and the statistics that the classical forecast needs.

    An arc that is down keeps its history, and one that was never read counts as idle.

    Args:
        arcs: The number of arcs.

    Attributes:
        steps: How often each arc has been read.
        level: Each arc's expected next use: the blend of its `averages`.
        averages: Moving averages of use, shape (arcs, windows), with a column for each of
            `WINDOWS`.
        window_errors: How far each of those averages has lately been from the next reading, as a
            mean absolute error of the same shape.
        uses: The readings, shape (arcs, `STEPS_KEPT`), newest first. An arc's first reading also
            stands for the steps before it.
        errors: Each of those readings less the level that predicted it, in the same layout.
    """

    def __init__(self, arcs: int) -> None:
        self.steps = np.zeros(arcs, np.int64)
        self.level = np.zeros(arcs)
        self.averages = np.zeros((arcs, len(WINDOWS)))
        self.window_errors = np.zeros((arcs, len(WINDOWS)))
        self.uses = np.zeros((arcs, STEPS_KEPT))
        self.errors = np.zeros((arcs, STEPS_KEPT))

    def add(self, load_mbps: Floats, capacity_mbps: Floats, read: Bools) -> None:
        """Records one step's readings.

        Args:
            load_mbps: Each arc's background load.
            capacity_mbps: Each arc's capacity. An arc with none is skipped.
            read: Whether each arc has a reading at this step. The others are skipped.
        """
        read = read & (capacity_mbps > 0)
        if not read.any():
            return
        # A slice spares NumPy from copying in the common case.
        rows = slice(None) if read.all() else np.flatnonzero(read)
        use = np.minimum(load_mbps[rows] / capacity_mbps[rows], MAX_USE)[:, None]
        steps = self.steps[rows, None]
        read_before = steps > 0

        self.uses[rows] = np.where(read_before, _shift_in(use, self.uses[rows]), use)
        error = np.where(read_before, use - self.level[rows, None], 0)
        self.errors[rows] = _shift_in(error, self.errors[rows])

        # Each running mean is a plain mean until it has seen as many steps as it remembers.
        misses = use - self.averages[rows]
        miss_sizes = np.where(read_before, np.abs(misses), 0)
        window_errors = self.window_errors[rows]
        window_errors += (miss_sizes - window_errors) / np.clip(steps, 1, ERROR_MEMORY)
        self.window_errors[rows] = window_errors
        self.averages[rows] += misses / np.minimum(steps + 1, WINDOWS)
        self.steps[rows] += 1

        self.level[rows] = _blend(self.averages[rows], window_errors)

    def forecast(self) -> Floats:
        """Returns the classical forecast of each arc's next use, shape (arcs, bins)."""
        error_counts = np.clip(self.steps - 1, 1, STEPS_KEPT)
        order = np.argsort(self.errors, axis=1, kind="stable")
        spread = _bin_means(self.errors, order, error_counts, _AGE_WEIGHTS, BIN_PROBABILITIES)
        return np.maximum(self.level[:, None] + spread, 0)

    def reindexed(self, old_rows: Ints) -> "History":
        """Returns this history for another list of arcs, as after a change of topology.

        Args:
            old_rows: For each arc of the new list, its row in this history, or `NEW_ARC`.
        """
        history = History(len(old_rows))
        known = old_rows != NEW_ARC
        for name, values in vars(self).items():
            getattr(history, name)[known] = values[old_rows[known]]
        return history


def _shift_in(newest: Floats, series: Floats) -> Floats:
    """Returns `series` with the column `newest` in front, and without its oldest column."""
    return np.hstack([newest, series[:, :-1]])


def _blend(averages: Floats, window_errors: Floats) -> Floats:
    """Weights each arc's moving averages by a softmax of their errors, relative to the least."""
    # An arc's own record is short, so the whole network's counts as much.
    arc_ratios = window_errors / (window_errors.min(axis=1, keepdims=True) + 1e-9)
    network_errors = window_errors.sum(axis=0)
    network_ratios = network_errors / (network_errors.min() + 1e-9)
    logits = -BLEND_SHARPNESS * (arc_ratios + network_ratios)
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    return (weights * averages).sum(axis=1) / weights.sum(axis=1)


@entry
def _bin_means(
    values: Floats, order: Ints, counts: Ints, weights: Floats, probabilities: Floats
) -> Floats:
    """Cuts each row's weighted distribution of values into bins, and returns each bin's mean.

    The values are poured into the bins in ascending order. One that overfills a bin is split
    between that bin and the next.

    Args:
        values: Shape (rows, ages).
        order: For each row, the ages in ascending order of value.
        counts: For each row, how many ages have a value. Older ones are ignored.
        weights: The weight of each age.
        probabilities: The share of a row's total weight that each bin holds.
    """
    means = np.zeros((len(values), len(probabilities)))
    last_bin = len(probabilities) - 1
    for row in range(len(values)):
        total_weight = weights[: counts[row]].sum()
        bin_index = 0
        unfilled = probabilities[bin_index]
        for age in order[row]:
            mass = weights[age] / total_weight if age < counts[row] else 0.0
            while mass > unfilled and bin_index < last_bin:
                means[row, bin_index] += values[row, age] * unfilled / probabilities[bin_index]
                mass -= unfilled
                bin_index += 1
                unfilled = probabilities[bin_index]
            means[row, bin_index] += values[row, age] * mass / probabilities[bin_index]
            unfilled -= mass
    return means
