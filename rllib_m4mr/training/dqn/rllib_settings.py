"""What becomes of each of RLlib's settings. One that is not listed as acting is refused."""

from typing import Any

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.training.recipe import Recipe

# A recipe's settings, and the attributes of RLlib's config that hold them.
TWINS = {
    **{name: name for name in ("lr", "gamma", "n_step", "tau", "grad_clip", "double_q", "seed")},
    "td_loss": "td_error_loss_fn",
    "batch_size": "_train_batch_size_per_learner",
    "learning_starts": "num_steps_sampled_before_learning_starts",
    "envs": "num_envs_per_env_runner",
    "env_runners": "num_env_runners",
    "learners": "num_learners",
    "gpus": "num_gpus_per_learner",
}
BUFFER_TWINS = {"buffer_size": "capacity", "priority_alpha": "alpha", "priority_beta": "beta"}

_EVENTS = (
    "algorithm_init env_runners_recreated checkpoint_loaded environment_created episode_created "
    "episode_start episode_step episode_end evaluate_start evaluate_end sample_end train_result"
)
_EVALUATION = (
    "interval duration duration_unit sample_timeout_s num_env_runners config "
    "unhealthy_workers_timeout_s error_after_n_consecutive_skips"
)
_OTHERS = (
    "algo_class task restore_from start_weights user_code recipe_settings _wiring _is_frozen "
    "adam_epsilon grad_clip_by log_gradients replay_buffer_config learner_config_dict "
    "env_runner_cls _learner_class callbacks_class custom_evaluation_function "
    "num_cpus_for_main_process custom_resources_for_main_process placement_strategy "
    "num_cpus_per_env_runner custom_resources_per_env_runner num_cpus_per_learner "
    "custom_resources_per_learner extra_python_environs_for_driver "
    "extra_python_environs_for_worker "
    "restart_failed_env_runners ignore_env_runner_failures max_num_env_runner_restarts "
    "env_runner_health_probe_timeout_s env_runner_restore_timeout_s sample_timeout_s "
    "validate_env_runners_after_construction metrics_num_episodes_for_smoothing log_level "
    "log_sys_usage"
)
ACTING = {
    *TWINS.values(),
    *(f"callbacks_on_{event}" for event in _EVENTS.split()),
    *(f"evaluation_{name}" for name in _EVALUATION.split()),
    *_OTHERS.split(),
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

_INSTEAD = {
    "epsilon exploration_config explore": "epsilon_start, epsilon_end and epsilon_decay",
    "target_network_update_freq": "target_update_every",
    "training_intensity num_epochs": "updates_per_round",
    "train_batch_size minibatch_size": "batch_size",
    "rollout_fragment_length batch_mode": "envs",
    "hiddens _model_config model": "hidden, channels and model",
    "_rl_module_spec dueling noisy sigma0 num_atoms v_min v_max": "model",
    "lr_schedule _torch_lr_scheduler_classes": "lr_end_share",
    "min_time_s_per_iteration min_sample_timesteps_per_iteration": "report_every_steps",
    "min_train_timesteps_per_iteration": "report_every_steps",
    "env env_config clip_rewards": "reward, weights and receivers",
    "num_gpus": "gpus",
    "buffer_size": "buffer_size",
    "learning_starts": "learning_starts",
}
INSTEAD = {name: ours for names, ours in _INSTEAD.items() for name in names.split()}


def check_settings(config: Any, fresh: Any) -> None:
    for name, value in vars(config).items():
        if name in ACTING or name in BOOKKEEPING or name.startswith("__"):
            continue
        if name not in vars(fresh):
            known = [*Recipe.model_fields, *(key for key in ACTING if key[0] != "_")]
            raise InputError(
                f"MulticastDQN has no setting {name!r}. {suggest(name, sorted(known))}"
            )
        usual = getattr(fresh, name)
        if not same(value, usual) and not same(value, config._wiring.get(name, usual)):
            raise _refusal(name.strip("_"), INSTEAD.get(name))
    for name, instead in (("lr", "lr_end_share"), ("n_step", "n_step, one number")):
        if isinstance(getattr(config, name), list | tuple):
            raise _refusal(f"a list for {name}", instead)
    for key, value in config.replay_buffer_config.items():
        if key == "type" and getattr(value, "__name__", value) != fresh.replay_buffer_config[key]:
            raise _refusal("another type of replay buffer", "priority_alpha, 0 for no priorities")
        if key not in ("type", "no_local_replay_buffer", *BUFFER_TWINS.values()):
            raise _refusal(f"{key!r} in replay_buffer_config", ", ".join(BUFFER_TWINS))
    if unused := sorted(dict(config.evaluation_config or {}).keys() - {"explore"}):
        raise _refusal(f"{unused[0]!r} in evaluation_config", None)
    if config.grad_clip is None and config.grad_clip_by != fresh.grad_clip_by:
        raise _refusal("grad_clip_by alone", "grad_clip")
    if config.learner_config_dict and same(
        config._learner_class, config._wiring.get("_learner_class")
    ):
        raise InputError("learner_config_dict is for a learner_class of your own. Give one.")


def same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return a is b or bool(a == b)


def _refusal(what: str, instead: str | None) -> InputError:
    fix = f"Use the recipe's {instead}, through `with_recipe`." if instead else "Leave it as it is."
    return InputError(f"MulticastDQN has no use for {what}. {fix}")
