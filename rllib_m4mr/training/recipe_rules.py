"""Which of a recipe's settings go with which algorithm, model and objective."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rllib_m4mr.envs import EQUAL_WEIGHTS
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.tree_env.observations import OBSERVERS

if TYPE_CHECKING:
    from rllib_m4mr.training.recipe import Recipe

OBSERVATION_OF_MODEL = {
    "conv": "matrices",
    "dense": "matrices",
    "graph": "paths",
    "forecast": "history",
}
DUELING_MODELS = ("conv", "dense")
DUELING_MODEL_SETTINGS = ("scaled", "dueling")  # No other model has a use for these.
# The settings that the forecast model has no use for. It values one step, so it needs no target
# network.
TREE_ONLY_SETTINGS = (
    "weights",
    "random_weights",
    "receivers",
    "objective",
    "link_attributes",
    "reward",
    "step_reward_ratio",
    "mask_actions",
    "max_episode_steps",
    "remix",
    "remix_noise",
    "remix_pool",
    "channels",
    "rounds",
    "bfloat16",
    "n_step",
    "passes",
    "target_update_every",
    "tau",
    "double_q",
    "engine",
    "reward_scale",
    "symlog",
)
# With the supervised loss alone, the TD error only sets the priorities of replay. These shape it.
TD_ERROR_SETTINGS = (
    "reward",
    "step_reward_ratio",
    "reward_scale",
    "symlog",
    "n_step",
    "target_update_every",
    "tau",
    "double_q",
)
# The settings that only some algorithms have. A recipe refuses those of any other.
_POLICY_GRADIENT_SETTINGS = (
    "rollout_steps",
    "epochs",
    "clip_range",
    "entropy_weight",
    "value_loss_weight",
)
SETTINGS_OF_ALGORITHM = {
    "dqn": (
        "reward_scale",
        "symlog",
        "n_step",
        "target_update_every",
        "tau",
        "double_q",
        "td_loss",
        "buffer_size",
        "priority_alpha",
        "priority_beta",
        "learning_starts",
        "updates_per_round",
        "supervised_share",
        "epsilon_start",
        "epsilon_end",
        "epsilon_decay",
        "engine",
    ),
    "ppo": (*_POLICY_GRADIENT_SETTINGS, "gae_lambda"),
    "appo": _POLICY_GRADIENT_SETTINGS,
}


def check_combinations(recipe: "Recipe") -> None:
    """Raises ValueError if a setting does not suit the recipe's algorithm, model or objective."""
    _check_algorithm_settings(recipe)
    _check_model_settings(recipe)
    _check_objective_settings(recipe)


def settings_implied_by(objective: object, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Lists the settings that follow when a recipe gets an objective, or loses it.

    Args:
        objective: The new objective's name, or None.
        settings: The recipe's settings before the change.

    Returns:
        The values by name. A built-in base recipe spells out how it learns the score, and that
        gives way.
    """
    if objective is None:
        return {"reward": "outlook"} if settings["reward"] == "objective" else {}
    if settings["objective"] is not None or is_plugin(str(settings["reward"])):
        return {}
    return {"reward": "objective", "random_weights": False}


def _check_objective_settings(recipe: "Recipe") -> None:
    """Raises ValueError if the reward is the objective's, and a setting needs the score."""
    if recipe.reward != "objective":
        return
    if recipe.objective is None:
        raise ValueError("The reward `objective` needs an objective, such as mine:few_links")
    if recipe.weights != EQUAL_WEIGHTS or recipe.random_weights:
        raise ValueError("The objective replaces the score, so leave out the score's weights")
    if recipe.supervised_share:
        raise ValueError(
            "supervised_share imitates a heuristic for the score, and not for your objective. Set "
            "it to 0, or start from `base: default`"
        )


def settings_foreign_to(algorithm: object) -> set[str]:
    """Returns the settings that belong only to other algorithms than the one named."""
    own = SETTINGS_OF_ALGORITHM.get(str(algorithm), ())
    return {name for names in SETTINGS_OF_ALGORITHM.values() for name in names if name not in own}


def _check_algorithm_settings(recipe: "Recipe") -> None:
    """Raises ValueError if a setting does not suit the recipe's algorithm."""
    for name in sorted(recipe.model_fields_set & settings_foreign_to(recipe.algorithm)):
        owners = [key for key, names in SETTINGS_OF_ALGORITHM.items() if name in names]
        raise ValueError(
            f"{name} belongs to {' and '.join(owners)}, and the algorithm is {recipe.algorithm}. "
            "Leave it out"
        )
    if recipe.algorithm == "dqn":
        _check_dqn_settings(recipe)
    else:
        _check_policy_gradient_settings(recipe)


def _check_dqn_settings(recipe: "Recipe") -> None:
    if recipe.buffer_size < recipe.batch_size:
        raise ValueError("buffer_size must be at least batch_size")
    if recipe.engine == "stock" and (recipe.n_step > 1 or recipe.passes):
        raise ValueError(
            "The stock engine needs n_step 1, since RLlib's buffer never replays the last "
            "n − 1 steps of an episode, and a budget in steps or minutes"
        )


def _check_policy_gradient_settings(recipe: "Recipe") -> None:
    if recipe.for_streams:
        raise ValueError("The forecast model needs the algorithm dqn")
    if recipe.algorithm == "appo" and recipe.batch_size % recipe.rollout_steps:
        raise ValueError("APPO needs a batch_size that is a multiple of rollout_steps")
    if recipe.algorithm == "appo" and recipe.learners > 1:
        raise ValueError(
            "APPO takes at most 1 learner, since several would not keep in step. Raise env_runners"
        )


def default_observation(model: object) -> str:
    """Returns the observation of a built-in model, and `matrices` for any other."""
    return OBSERVATION_OF_MODEL.get(str(model), "matrices")


def _check_model_settings(recipe: "Recipe") -> None:
    """Raises ValueError if a setting does not suit the recipe's model."""
    if recipe.model in OBSERVATION_OF_MODEL:
        observations = [OBSERVATION_OF_MODEL[recipe.model]]
    else:
        observations = list(OBSERVERS)
    if recipe.observation not in observations:
        raise ValueError(f"The observation of this model is {' or '.join(observations)}")
    if recipe.model not in DUELING_MODELS:
        for name in DUELING_MODEL_SETTINGS:
            if getattr(recipe, name) != type(recipe).model_fields[name].default:
                raise ValueError(f"{name} needs the conv model or the dense one")
    if recipe.supervised_share and (recipe.observation == "paths" or recipe.engine == "stock"):
        raise ValueError("supervised_share is not for the stock engine or the graph model")

    if recipe.for_streams:
        for name in TREE_ONLY_SETTINGS:
            if getattr(recipe, name) != type(recipe).model_fields[name].default:
                raise ValueError(f"The forecast model has no use for {name}. Leave it out")
        if recipe.gamma:
            raise ValueError("The forecast model needs gamma 0. Start from `base: delivery`")
    elif recipe.observation == "paths":
        rewards_single_links = recipe.reward in ("paper", "receiver")
        if rewards_single_links or recipe.engine != "arrays" or not recipe.mask_actions:
            raise ValueError(
                "The graph model needs the outlook reward, the arrays engine and mask_actions. "
                "Start from `base: graph`"
            )
    elif recipe.random_weights:
        raise ValueError("random_weights needs the graph model")
