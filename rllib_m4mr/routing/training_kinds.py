"""Names the kinds of learning that made a policy, so that none is taken for another."""

from collections.abc import Mapping
from typing import Any

from rllib_m4mr.envs import InputError

# Each kind, and what it learns from.
TRAINING_KINDS = {
    "reinforcement": "reinforcement learning from rewards",
    "imitation": "imitation of the outlook heuristic",
    "supervised": "supervised learning of the load that came next",
}
KIND_SEPARATOR = " and "


def training_kind(recipe: Mapping[str, Any], inherited: str = "") -> str:
    """Names the kinds of learning in a run.

    Args:
        recipe: The run's settings.
        inherited: The same name for the policy that the run started from, if there was one.

    Returns:
        `reinforcement`, `imitation`, `supervised`, or a mixture such as
        `reinforcement and imitation`.

    Example:
        >>> training_kind({"model": "conv", "supervised_share": 0.9})
        'reinforcement and imitation'
    """
    kinds = set(inherited.split(KIND_SEPARATOR))
    supervised_share = recipe.get("supervised_share", 0)
    if supervised_share != 1:
        kinds.add("reinforcement")
    if supervised_share:
        kinds.add("supervised" if recipe.get("model") == "forecast" else "imitation")
    return KIND_SEPARATOR.join(kind for kind in TRAINING_KINDS if kind in kinds)


def check_training_kind(trained_by: str) -> None:
    """Raises `InputError` unless `trained_by` is empty, or is a name that `training_kind` gives."""
    if trained_by != "" and not set(str(trained_by).split(KIND_SEPARATOR)) <= TRAINING_KINDS.keys():
        raise InputError(
            f"trained_by is {trained_by!r}. Give {', '.join(TRAINING_KINDS)}, or several of them "
            f"joined by {KIND_SEPARATOR!r}."
        )


def describe_training(trained_by: str, recipe: Mapping[str, Any]) -> str:
    """Says in a sentence how a policy was trained.

    Args:
        trained_by: What `training_kind` returned for it.
        recipe: The settings of its last run. They are empty for a model trained elsewhere.

    Returns:
        The sentence, for a command's output or a report.
    """
    kinds = trained_by.split(KIND_SEPARATOR)
    if not recipe:
        stated = KIND_SEPARATOR.join(kind for kind in TRAINING_KINDS if kind in kinds)
        how = f"says that it was by {stated} learning" if stated else "does not say how"
        return f"The policy was trained outside rllib-m4mr, and its file {how}."
    methods = KIND_SEPARATOR.join(text for kind, text in TRAINING_KINDS.items() if kind in kinds)
    if len(kinds) == 1:
        sentence = f"The policy was trained by {methods} alone."
    else:
        sentence = f"The policy was trained by a mixture of {methods}."
    supervised_share = recipe.get("supervised_share", 0)
    if isinstance(supervised_share, float) and 0 < supervised_share < 1:
        sentence += f" Rewards had {1 - supervised_share:.0%} of the weight in its loss."
    elif not supervised_share and recipe.get("reward") == "outlook":
        sentence += " The outlook heuristic shaped the rewards."
    elif recipe.get("reward") == "objective":
        sentence += " A heuristic that completes each tree shaped the rewards."
    return sentence
