"""RLlib's config for `MulticastDQN`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from ray.rllib.algorithms.dqn import DQNConfig

from rllib_m4mr.envs import InputError
from rllib_m4mr.models.rl_module import MulticastRLModule
from rllib_m4mr.training.base.config import ComponentClasses, RecipeConfig
from rllib_m4mr.training.base.environment import TrainingEnv
from rllib_m4mr.training.base.rllib_settings import refusal
from rllib_m4mr.training.dqn import learner, runner, streams
from rllib_m4mr.training.recipe import Recipe

# A recipe's settings that are keys of RLlib's `replay_buffer_config`.
RECIPE_TO_BUFFER = {"buffer_size": "capacity", "priority_alpha": "alpha", "priority_beta": "beta"}
EPSILON_SETTINGS = "epsilon_start, epsilon_end and epsilon_decay"


class MulticastDQNConfig(RecipeConfig, DQNConfig):
    """The config of `MulticastDQN`: RLlib's `DQNConfig`, with a recipe and data.

    `dqn_config` makes one. Change it with RLlib's own methods, or with `with_recipe`. A recipe's
    setting that RLlib also has is stored under RLlib's name, so the two can't disagree. A setting
    of RLlib's that would have no effect is refused when the algorithm is built.

    Args:
        algo_class: The algorithm to build, by default `MulticastDQN`.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> config = m4mr.MulticastDQNConfig().with_recipe(envs=8).training(lr=0.01)
        >>> config.num_envs_per_env_runner, config.recipe.lr
        (8, 0.01)
    """

    ALGORITHM = "dqn"
    ALGORITHM_NAME = "MulticastDQN"
    RECIPE_TO_RLLIB: ClassVar = RecipeConfig.RECIPE_TO_RLLIB | {
        "n_step": "n_step",
        "tau": "tau",
        "double_q": "double_q",
        "dueling": "dueling",
        "td_loss": "td_error_loss_fn",
        "batch_size": "_train_batch_size_per_learner",
        "learning_starts": "num_steps_sampled_before_learning_starts",
    }
    SUPPORTED: ClassVar = RecipeConfig.SUPPORTED | {
        "adam_epsilon",
        "replay_buffer_config",
        "train_batch_size",
    }
    ALTERNATIVES: ClassVar = RecipeConfig.ALTERNATIVES | {
        "epsilon": EPSILON_SETTINGS,
        "exploration_config": EPSILON_SETTINGS,
        "explore": EPSILON_SETTINGS,
        "target_network_update_freq": "target_update_every",
        "training_intensity": "updates_per_round",
        "num_epochs": "updates_per_round",
        "minibatch_size": "batch_size",
        "rollout_fragment_length": "envs",
        "batch_mode": "envs",
        "hiddens": "hidden, channels and model",
        "noisy": "model",
        "sigma0": "model",
        "num_atoms": "model",
        "v_min": "model",
        "v_max": "model",
        "clip_rewards": "symlog and reward_scale",
        "buffer_size": "buffer_size",
        "learning_starts": "learning_starts",
    }

    def __init__(self, algo_class: type | None = None) -> None:
        from rllib_m4mr.training.dqn.algorithm import MulticastDQN

        super().__init__(algo_class or MulticastDQN)
        # So that setting one of these, even to RLlib's default, is seen and refused.
        self.epsilon = None
        self.target_network_update_freq = None
        self.hiddens = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_without_idle_batch_size(state))

    def training(self, **settings: Any) -> Self:
        """Sets RLlib's settings for training, as `DQNConfig.training` does.

        Args:
            **settings: Those of `DQNConfig.training`. `train_batch_size` is the sum of all the
                learners' batches. Of it and `train_batch_size_per_learner`, the last set counts.

        Returns:
            This config, changed.

        Raises:
            InputError: If both of those are given.
        """
        if settings.get("train_batch_size_per_learner"):
            if settings.get("train_batch_size"):
                raise InputError("Give train_batch_size or train_batch_size_per_learner, not both.")
            self.train_batch_size = None
        elif settings.get("train_batch_size"):
            self._train_batch_size_per_learner = None
        return super().training(**settings)

    def update_from_dict(self, config_dict: Mapping[str, Any]) -> Self:
        """Applies a dict of settings, as Tune does for each trial.

        Args:
            config_dict: RLlib's settings. It may also hold a `recipe`, `threads`, and any of a
                recipe's settings whose name RLlib does not use.

        Returns:
            This config, changed.
        """
        return super().update_from_dict(_without_idle_batch_size(config_dict))

    def wired(self) -> Self:
        """Makes the copy that the algorithm runs on, as `RecipeConfig.wired` describes."""
        config = super().wired()
        recipe = config.recipe
        config._write_setting("batch_size", recipe.batch_size)
        # The array engine has a replay buffer of its own, so RLlib need not build one.
        config._set_buffer_option("no_local_replay_buffer", recipe.engine == "arrays")
        return config

    @classmethod
    def _convert_other_config(cls, config: Any) -> Self:
        # The first release kept the recipe and the task in a plain DQNConfig's `env_config`.
        env_config = getattr(config, "env_config", {})
        if not isinstance(config, DQNConfig) or "recipe" not in env_config:
            return super()._convert_other_config(config)
        return cls().update_from_dict({**env_config, "threads": config.num_cpus_for_main_process})

    def _read_settings(self) -> dict[str, Any]:
        settings = super()._read_settings()
        for name, key in RECIPE_TO_BUFFER.items():
            settings[name] = self.replay_buffer_config[key]
        if self.train_batch_size is not None:
            settings["batch_size"] = self.train_batch_size // max(1, self.num_learners)
        return settings

    def _write_setting(self, name: str, value: Any) -> None:
        if name == "batch_size":
            self.train_batch_size = None
        if name in RECIPE_TO_BUFFER:
            self._set_buffer_option(RECIPE_TO_BUFFER[name], value)
        else:
            super()._write_setting(name, value)

    def _set_buffer_option(self, key: str, value: Any) -> None:
        self.replay_buffer_config: dict[str, Any] = {**self.replay_buffer_config, key: value}

    def _check_settings(self) -> None:
        super()._check_settings()
        if isinstance(self.n_step, list | tuple):  # RLlib reads that as a range.
            raise refusal(self, "a list for n_step", "n_step, one number")
        for key, value in self.replay_buffer_config.items():
            if key == "type":
                type_name = getattr(value, "__name__", value)  # RLlib takes a class or its name.
                if type_name != "PrioritizedEpisodeReplayBuffer":
                    raise refusal(
                        self, "another type of replay buffer", "priority_alpha, 0 for no priorities"
                    )
            elif key not in ("no_local_replay_buffer", *RECIPE_TO_BUFFER.values()):
                raise refusal(self, f"{key!r} in replay_buffer_config", ", ".join(RECIPE_TO_BUFFER))

    def _component_classes(self, recipe: Recipe) -> ComponentClasses:
        if recipe.for_streams:
            return ComponentClasses(
                streams.StreamsEnv,
                streams.StreamsEnvRunner,
                streams.StreamsRLModule,
                streams.StreamsLearner,
            )
        if recipe.engine == "arrays":
            return ComponentClasses(
                TrainingEnv, runner.TreeEnvRunner, MulticastRLModule, learner.ArrayLearner
            )
        return ComponentClasses(
            TrainingEnv, runner.StockEnvRunner, MulticastRLModule, learner.SharingLearner
        )

    def _derive_settings(self) -> dict[str, Any]:
        recipe = self.recipe
        # RLlib counts in steps, and reckons with one more EnvRunner than there are remote ones.
        updates_per_call = recipe.updates_per_round * max(1, recipe.env_runners)
        replayed_per_call = updates_per_call * recipe.batch_size * max(1, recipe.learners)
        steps_per_call = recipe.envs * (recipe.env_runners + 1)
        target_update_steps = recipe.target_update_every * recipe.envs // recipe.updates_per_round
        return super()._derive_settings() | {
            "training_intensity": replayed_per_call / steps_per_call,
            "target_network_update_freq": target_update_steps,
        }


def _without_idle_batch_size(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The second release stored RLlib's default `train_batch_size`, which had no effect there."""
    is_second_release = "recipe_settings" in settings and "start_trained_by" not in settings
    return {**settings, "train_batch_size": None} if is_second_release else dict(settings)
