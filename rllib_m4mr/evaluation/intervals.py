"""A bootstrap interval for a mean over training seeds and test cases.

Every seed is judged on the same cases, so the two are crossed, and each resample draws both with
replacement: the seeds, and independently the cases. Cases that share a network or a snapshot are
drawn together. The interval is the middle 95% of the resamples' means. It takes
O(resamples × seeds × clusters) time.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from pydantic import BaseModel

from rllib_m4mr.envs.arrays import Floats

CONFIDENCE = 0.95
RESAMPLES = 10_000
RESAMPLES_AT_ONCE = 500  # This bounds the memory that a large test set takes.


class Interval(BaseModel):
    """A mean, and its 95% interval.

    Attributes:
        mean: The mean over all seeds and cases.
        low: The interval's lower end.
        high: Its upper end.
    """

    mean: float
    low: float
    high: float


def bootstrap_interval(values: Floats, clusters: Sequence[Hashable]) -> Interval:
    """Computes a mean and its percentile interval. The same values give the same interval.

    Args:
        values: A figure for each seed and case, shape (seeds, cases).
        clusters: A label for each case. Cases with the same label are not independent.

    Returns:
        The interval. With one seed it reflects only the cases, and with one cluster only the seeds.
    """
    number_of = {label: number for number, label in enumerate(dict.fromkeys(clusters))}
    cluster_of_case = np.array([number_of[label] for label in clusters])
    cluster_sizes = np.bincount(cluster_of_case)
    totals = np.array([np.bincount(cluster_of_case, weights=row) for row in values])
    seed_count, cluster_count = totals.shape

    # Unlike a Generator, a RandomState promises the same draws in every version of NumPy.
    cluster_rng = np.random.RandomState(0)
    seed_rng = np.random.RandomState(1)
    means = []
    for _ in range(RESAMPLES // RESAMPLES_AT_ONCE):
        seed_draws = _count_draws(seed_count, seed_rng)
        cluster_draws = _count_draws(cluster_count, cluster_rng)
        drawn_totals = ((seed_draws @ totals) * cluster_draws).sum(axis=1)
        means.append(drawn_totals / (seed_count * (cluster_draws @ cluster_sizes)))
    tail = (1 - CONFIDENCE) / 2
    low, high = np.quantile(means, [tail, 1 - tail])
    mean = float(np.mean(values))
    # Rounding alone could put the mean of equal values outside.
    return Interval(mean=mean, low=min(low, mean), high=max(high, mean))


def _count_draws(count: int, rng: np.random.RandomState) -> Floats:
    """Returns how often each of `count` things is drawn, with a row for each resample."""
    return rng.multinomial(count, np.full(count, 1 / count), RESAMPLES_AT_ONCE).astype(float)
