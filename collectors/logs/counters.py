"""Turning cumulative byte counters into rates, through wraps and resets.

A rate is the rise between two polls, over the time between them. Where a counter falls, it has
wrapped if the rate that this implies is one that the link could have carried, and is in keeping
with its other rates. Otherwise it was reset, and the bytes from before the reset are lost.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats

BYTES_PER_MBIT = 125_000
# Polls are not timed exactly, so a full link may seem to carry a little more than its capacity.
MAX_WRAPPED_UTILIZATION = 1.2
# Where a full link needs few polls to wrap its counter, nearly any reset could pass for a wrap.
MAX_CHANCE_OF_FALSE_WRAP = 0.1
MAX_WRAPPED_RISE = 2.0  # A wrap must then imply no more than this times the link's peak rate.


class CounterRates(NamedTuple):
    """The rates that one counter gives.

    Attributes:
        mbps: The rate from each poll to the next.
        wraps: How often the counter wrapped.
        resets: How often it was reset.
    """

    mbps: Floats
    wraps: int
    resets: int


def counter_rates(
    counts: Floats, seconds: Floats, capacity_mbps: float, is_64_bit: bool
) -> CounterRates:
    """Work out the rates between a counter's polls.

    Args:
        counts: The bytes at each poll.
        seconds: The time of each poll, rising.
        capacity_mbps: The link's capacity.
        is_64_bit: Whether the counter is known to be 64 bits wide. Otherwise it is taken for 32
            bits, unless some count is too large for that.

    Returns:
        The rates. Across a reset it is the lower of the rates on either side, or that of the
        bytes since the reset if they give more.

    Example:
        >>> counts = np.array([2**32 - 250_000, 2**32 - 125_000, 0, 125_000], float)
        >>> counter_rates(counts, np.arange(4.0), capacity_mbps=100, is_64_bit=False)
        CounterRates(mbps=array([1., 1., 1.]), wraps=1, resets=0)
    """
    rises = np.diff(counts)
    intervals_s = np.diff(seconds)
    falls = rises < 0
    modulus = 2.0**64 if is_64_bit or counts.max() >= 2**32 else 2.0**32
    mbps = (rises + modulus * falls) / BYTES_PER_MBIT / intervals_s

    max_mbps = MAX_WRAPPED_UTILIZATION * capacity_mbps
    chance_of_false_wrap = max_mbps * intervals_s * BYTES_PER_MBIT / modulus
    # A counter that mostly falls is a busy link's, and has no peak to go by but its wraps'.
    usual_mbps = mbps if 2 * falls.sum() > len(falls) else mbps[~falls]
    is_in_keeping = mbps <= MAX_WRAPPED_RISE * usual_mbps.max(initial=0)
    is_unmistakable = chance_of_false_wrap < MAX_CHANCE_OF_FALSE_WRAP
    wraps = falls & (mbps <= max_mbps) & (is_in_keeping | is_unmistakable)

    resets = falls & ~wraps
    known_mbps = np.pad(np.where(resets, np.nan, mbps), 1, constant_values=np.nan)
    neighbours_mbps = np.nan_to_num(np.fmin(known_mbps[:-2], known_mbps[2:]))
    since_reset_mbps = counts[1:] / BYTES_PER_MBIT / intervals_s
    since_reset_mbps[since_reset_mbps > max_mbps] = 0  # The counter didn't start again from 0.
    mbps[resets] = np.maximum(since_reset_mbps, neighbours_mbps)[resets]
    return CounterRates(mbps, int(wraps.sum()), int(resets.sum()))
