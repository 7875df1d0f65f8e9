"""Which of RLlib's settings an algorithm accepts.

Many of them would silently do nothing here. So a change to any that is not listed as supported is
refused, with the name of the recipe's setting that does its job. The tables here hold for every
algorithm, and each algorithm's config adds to them.
"""

from typing import Any

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.training.recipe import Recipe

# A recipe's settings that RLlib also has, and the attributes of its config that hold them.
RECIPE_TO_RLLIB = {
    "lr": "lr",
    "gamma": "gamma",
    "grad_clip": "grad_clip",
    "seed": "seed",
    "envs": "num_envs_per_env_runner",
    "env_runners": "num_env_runners",
    "learners": "num_learners",
    "gpus": "num_gpus_per_learner",
}

# The other attributes of the config that take effect.
SUPPORTED = {
    # The config's own state
    "algo_class",
    "task",
    "restore_from",
    "start_weights",
    "start_trained_by",
    "user_code",
    "recipe_settings",
    "_wiring",
    "_is_frozen",
    # Learning
    "grad_clip_by",
    "log_gradients",
    "learner_config_dict",
    # The user's own classes and functions
    "env_runner_cls",
    "_learner_class",
    "callbacks_class",
    "custom_evaluation_function",
    # Callbacks
    "callbacks_on_algorithm_init",
    "callbacks_on_env_runners_recreated",
    "callbacks_on_checkpoint_loaded",
    "callbacks_on_environment_created",
    "callbacks_on_episode_created",
    "callbacks_on_episode_start",
    "callbacks_on_episode_step",
    "callbacks_on_episode_end",
    "callbacks_on_evaluate_start",
    "callbacks_on_evaluate_end",
    "callbacks_on_sample_end",
    "callbacks_on_train_result",
    # Evaluation
    "evaluation_interval",
    "evaluation_duration",
    "evaluation_duration_unit",
    "evaluation_sample_timeout_s",
    "evaluation_num_env_runners",
    "evaluation_config",
    "evaluation_unhealthy_workers_timeout_s",
    "evaluation_error_after_n_consecutive_skips",
    # Resources
    "num_cpus_for_main_process",
    "custom_resources_for_main_process",
    "placement_strategy",
    "num_cpus_per_env_runner",
    "custom_resources_per_env_runner",
    "num_cpus_per_learner",
    "custom_resources_per_learner",
    "extra_python_environs_for_driver",
    "extra_python_environs_for_worker",
    # Fault tolerance
    "restart_failed_env_runners",
    "ignore_env_runner_failures",
    "max_num_env_runner_restarts",
    "env_runner_health_probe_timeout_s",
    "env_runner_restore_timeout_s",
    "sample_timeout_s",
    "validate_env_runners_after_construction",
    # Logging
    "metrics_num_episodes_for_smoothing",
    "log_level",
    "log_sys_usage",
}
# RLlib rewrites these itself, from settings that are checked.
BOOKKEEPING = {
    "class",
    "policies",
    "_per_module_overrides",
    "_prior_exploration_config",
    "_is_atari",
    "simple_optimizer",
}

# Refused attributes, and the recipe's settings to use instead.
ALTERNATIVES = {
    "_model_config": "hidden, channels and model",
    "model": "hidden, channels and model",
    "_rl_module_spec": "model",
    "optimizer": "optimizer",
    "lr_schedule": "lr_end_share",
    "_torch_lr_scheduler_classes": "lr_end_share",
    "min_time_s_per_iteration": "report_every_steps",
    "min_sample_timesteps_per_iteration": "report_every_steps",
    "min_train_timesteps_per_iteration": "report_every_steps",
    "env": "reward, weights and receivers",
    "env_config": "reward, weights and receivers",
    "num_gpus": "gpus",
}


def check_settings(config: Any) -> None:
    """Refuses any change to a config that would have no effect in any algorithm.

    Args:
        config: The `RecipeConfig` to check.

    Raises:
        InputError: If a setting is unknown, or is changed but not supported.
    """
    defaults = type(config)()
    _check_attributes(config, defaults)
    if isinstance(config.lr, list | tuple):  # RLlib reads that as a schedule.
        raise refusal(config, "a list for lr", "lr_end_share")
    if unused := sorted(dict(config.evaluation_config or {}).keys() - {"explore"}):
        raise refusal(config, f"{unused[0]!r} in evaluation_config", None)
    if config.grad_clip is None and config.grad_clip_by != defaults.grad_clip_by:
        raise refusal(config, "grad_clip_by alone", "grad_clip")
    has_built_in_learner = same_value(config._learner_class, config._wiring.get("_learner_class"))
    if config.learner_config_dict and has_built_in_learner:
        raise InputError("learner_config_dict is for a learner_class of your own. Give one.")


def refusal(config: Any, setting: str, alternative: str | None) -> InputError:
    """Makes the error for a setting that would have no effect.

    Args:
        config: The config that has the setting.
        setting: What to call it.
        alternative: The recipe's settings that do its job, if any do.

    Returns:
        The error, to raise.
    """
    if alternative:
        fix = f"Use the recipe's {alternative}, through `with_recipe`."
    else:
        fix = "Leave it as it is."
    return InputError(f"{config.ALGORITHM_NAME} has no use for {setting}. {fix}")


def same_value(first: Any, second: Any) -> bool:
    """Returns whether two settings are identical or equal. Dicts are compared key by key."""
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() != second.keys():
            return False
        return all(same_value(first[key], second[key]) for key in first)
    return first is second or bool(first == second)


def _check_attributes(config: Any, defaults: Any) -> None:
    """Checks that each unsupported attribute has its default, or the value that `wired` gave it."""
    supported = {*config.SUPPORTED, *config.RECIPE_TO_RLLIB.values()}
    for name, value in vars(config).items():
        if name in supported or name in BOOKKEEPING or name.startswith("__"):
            continue
        if name not in vars(defaults):
            public_names = [key for key in supported if not key.startswith("_")]
            hint = suggest(name, sorted([*Recipe.model_fields, *public_names]))
            raise InputError(f"{config.ALGORITHM_NAME} has no setting {name!r}. {hint}")
        default = getattr(defaults, name)
        derived = config._wiring.get(name, default)
        if not same_value(value, default) and not same_value(value, derived):
            raise refusal(config, name.strip("_"), config.ALTERNATIVES.get(name))
