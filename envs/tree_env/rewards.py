"""What a step earns, when it adds to the tree."""

from typing import Literal

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.bank import Links
from rllib_m4mr.envs.kernels.growth import States, partial_scores
from rllib_m4mr.envs.kernels.whole_paths import promises

RewardScheme = Literal["paper", "receiver", "outlook"]

WASTED_STEP_REWARD = -1.0


def paper_rewards(links: Links, after: States, chosen: Ints, step_ratio: float) -> Floats:
    """A share of the link's own merit; on the last step, the score with spare branches included."""
    bw, delay, loss = links.normalised[after.snapshot, chosen].T
    merit = np.stack([bw, 1 - delay, 1 - loss], axis=1)
    # A negative ratio charges for what the link lacks.
    rewards = step_ratio * (after.weights * (merit if step_ratio >= 0 else 1 - merit)).sum(axis=1)
    return np.where(after.finished(), partial_scores(links, after, False), rewards)


def receiver_rewards(links: Links, before: States, after: States) -> Floats:
    """The change in the pruned tree's score, which only reaching a receiver brings about.

    An episode's rewards add up to the final score, less a constant that no action changes.
    """
    return partial_scores(links, after, True) - partial_scores(links, before, True)


def outlook_rewards(links: Links, before: States, after: States) -> Floats:
    """The change in a quick estimate of the final score, so a poor link costs at once.

    An episode's rewards add up to the score of the tree as grown, less a constant that no action
    changes, for weights scaled to a sum of 3. The best tree has no spare branch, so it stays best.
    """
    return promises(links, after) - promises(links, before)
