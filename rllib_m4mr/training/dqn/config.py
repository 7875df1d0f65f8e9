"""RLlib's config for `MulticastDQN`. Each setting is kept once, and either acts or is refused."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import ray
from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.core.rl_module import RLModuleSpec

from rllib_m4mr.envs import InputError
from rllib_m4mr.models.rl_module import MulticastRLModule
from rllib_m4mr.settings import validate
from rllib_m4mr.training.dqn import learner, runner, streams
from rllib_m4mr.training.dqn.remote_learners import build_connected_learners
from rllib_m4mr.training.dqn.rllib_settings import (
    RECIPE_TO_BUFFER,
    RECIPE_TO_RLLIB,
    check_settings,
    same_value,
)
from rllib_m4mr.training.recipe import BUDGETS, Recipe, settings_reset_by
from rllib_m4mr.training.user_code import UserCode

# In a dict these mean RLlib's settings, and not the recipe's of the same name.
CLASHING_NAMES = ("model", "optimizer", "buffer_size", "learning_starts")
# The classes that a user may replace, with a subclass of the one that the recipe calls for.
REPLACEABLE_CLASSES = ("env_runner_cls", "_learner_class")


class _ComponentClasses(NamedTuple):
    env: type
    env_runner: type
    module: type
    learner: type


class MulticastDQNConfig(DQNConfig):
    """The config of `MulticastDQN`: RLlib's `DQNConfig`, with a recipe and data.

    `dqn_config` makes one. Change it with RLlib's own methods, or with `with_recipe`. A recipe's
    setting that RLlib also has is stored under RLlib's name, so the two can't disagree. A setting
    of RLlib's that would have no effect is refused when the algorithm is built.

    Args:
        algo_class: The algorithm to build, by default `MulticastDQN`.

    Attributes:
        task: The data to learn from, which `dqn_config` sets.
        restore_from: A checkpoint to continue from: its folder, or its plain data already read.
        start_weights: The weights of the recipe's `start_from`, for a machine that lacks the file.
        start_trained_by: How those weights were trained, as their manifest says.
        user_code: Your own model and reward, for a machine that lacks the file.
        recipe_settings: The recipe's settings that RLlib has no name for.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> config = m4mr.MulticastDQNConfig().with_recipe(envs=8).training(lr=0.01)
        >>> config.num_envs_per_env_runner, config.recipe.lr
        (8, 0.01)
    """

    start_trained_by = ""  # For a config that an earlier release pickled.

    def __init__(self, algo_class: type | None = None) -> None:
        from rllib_m4mr.training.dqn.algorithm import MulticastDQN

        super().__init__(algo_class or MulticastDQN)
        self.task: Any = None
        self.restore_from: Any = None
        self.start_weights: Any = None
        self.start_trained_by = ""
        self.user_code: UserCode | None = None
        self.recipe_settings: dict[str, Any] = {}
        # The settings that `wired` derived from the recipe, to tell them from the user's changes.
        self._wiring: dict[str, Any] = {}

        # An iteration is one call of `training_step`.
        self.min_time_s_per_iteration = 0
        self.min_sample_timesteps_per_iteration = 0
        self.log_level = "ERROR"
        self.log_sys_usage = False
        # So that setting one of these, even to RLlib's default, is seen and refused.
        self.epsilon = None
        self.target_network_update_freq = None
        self.hiddens = None
        self.with_recipe(Recipe())

    @classmethod
    def of(cls, given: Any) -> "MulticastDQNConfig":
        """Converts any form of config that RLlib or Tune may pass to the algorithm.

        Args:
            given: A `MulticastDQNConfig`, a dict of settings as Tune gives, or the config in a
                checkpoint of this or an earlier release.

        Returns:
            The config. If `given` already is one, it is not copied.

        Raises:
            InputError: If it is another algorithm's config.
        """
        config = given
        if isinstance(given, dict):
            is_saved_state = "class" in given
            config = cls.from_state(given) if is_saved_state else cls().update_from_dict(given)
        if isinstance(config, cls):
            return config
        # The first release kept the recipe and the task in a plain DQNConfig's `env_config`.
        env_config = getattr(config, "env_config", {})
        if "recipe" not in env_config:
            raise InputError("MulticastDQN needs a MulticastDQNConfig. Make one with dqn_config.")
        return cls().update_from_dict({**env_config, "threads": config.num_cpus_for_main_process})

    @property
    def recipe(self) -> Recipe:
        """The checked recipe that the config now amounts to, with changes made by RLlib's names."""
        settings = dict(self.recipe_settings)
        for name, attribute in RECIPE_TO_RLLIB.items():
            settings[name] = getattr(self, attribute)
        for name, key in RECIPE_TO_BUFFER.items():
            settings[name] = self.replay_buffer_config[key]
        return validate(Recipe, settings, "The config")

    def with_recipe(self, recipe: Recipe | None = None, **changes: Any) -> Self:
        """Sets a whole recipe, some of a recipe's settings, or both. They are checked later.

        Args:
            recipe: A recipe that replaces all the present one's settings.
            **changes: Settings to change on top of that. A value may be one of Tune's search
                spaces. A new budget replaces the old one, whatever its unit.

        Returns:
            This config, changed.
        """
        settings = recipe.model_dump(mode="json") if recipe else {}
        if any(changes.get(budget) is not None for budget in BUDGETS):
            settings |= dict.fromkeys(BUDGETS)
        if "model" in changes:
            settings |= settings_reset_by(changes["model"])
        for name, value in (settings | changes).items():
            if name in RECIPE_TO_RLLIB:
                setattr(self, RECIPE_TO_RLLIB[name], value)
            elif name in RECIPE_TO_BUFFER:
                self._set_buffer_option(RECIPE_TO_BUFFER[name], value)
            else:
                self.recipe_settings = self.recipe_settings | {name: value}
        return self

    def update_from_dict(self, config_dict: Mapping[str, Any]) -> Self:
        """Applies a dict of settings, as Tune does for each trial.

        Args:
            config_dict: RLlib's settings. It may also hold a `recipe`, `threads`, and any of a
                recipe's settings whose name RLlib does not use.

        Returns:
            This config, changed.
        """
        rllib_settings = dict(config_dict)
        recipe = rllib_settings.pop("recipe", {})
        if isinstance(recipe, Recipe):
            recipe = recipe.model_dump(mode="json")
        recipe_only_names = Recipe.model_fields.keys() - {
            *CLASHING_NAMES,
            *RECIPE_TO_RLLIB.values(),
        }
        recipe_changes = {
            name: rllib_settings.pop(name) for name in recipe_only_names & rllib_settings.keys()
        }
        if "threads" in rllib_settings:
            rllib_settings["num_cpus_for_main_process"] = rllib_settings.pop("threads")

        # A `recipe` overrides a whole config, but single settings override a `recipe`.
        is_whole_config = "recipe_settings" in rllib_settings
        if is_whole_config:
            super().update_from_dict(rllib_settings)
            self.with_recipe(**recipe)
        else:
            self.with_recipe(**recipe)
            super().update_from_dict(rllib_settings)
        return self.with_recipe(**recipe_changes)

    def validate(self) -> None:
        """Checks the settings, and then makes RLlib's own checks.

        Raises:
            InputError: If a setting would have no effect, or the recipe is not valid.
        """
        if not self.in_evaluation:
            check_settings(self, MulticastDQNConfig())
            _ = self.recipe  # Reading it checks it.
        super().validate()

    def with_user_code(self) -> Self:
        """Imports any model or reward of your own, so that it travels to workers with the config.

        Returns:
            This config, with `user_code` set if the recipe names any.
        """
        names = self.recipe.plugins
        already_loaded = self.user_code.names if self.user_code else []
        if any(name not in already_loaded for name in names):
            self.user_code = UserCode(names)
        return self

    def wired(self) -> Self:
        """Makes the copy that the algorithm runs on. `MulticastDQN` calls this itself.

        Returns:
            A checked copy, with the environment, EnvRunner, module, learner and other settings of
                RLlib's that follow from the recipe.

        Raises:
            InputError: If a setting would have no effect, the data is missing or is for another
                model, or a class of your own does not extend the one that it replaces.
        """
        config = self.copy(copy_frozen=False)
        # Tune passes large values through Ray's object store.
        for name in ("task", "restore_from", "start_weights"):
            value = getattr(config, name)
            if isinstance(value, ray.ObjectRef):
                setattr(config, name, ray.get(value))
        check_settings(config, MulticastDQNConfig())
        config.recipe.warn_of_idle_settings()
        config.with_user_code()

        previous_wiring = config._wiring
        config._wiring = config._derive_settings()
        for name, derived in config._wiring.items():
            current = getattr(config, name)
            if name in REPLACEABLE_CLASSES and not same_value(current, previous_wiring.get(name)):
                if not (isinstance(current, type) and issubclass(current, derived)):
                    raise InputError(f"{name.strip('_')} must be a subclass of {derived!r}.")
            else:
                setattr(config, name, derived)
        # The array engine has a replay buffer of its own, so RLlib need not build one.
        config._set_buffer_option("no_local_replay_buffer", config.recipe.engine == "arrays")
        return config

    def get_evaluation_config_object(self) -> Any:
        """Returns the config of RLlib's evaluation: one episode at a time, on validation data."""
        config = super().get_evaluation_config_object()
        if config is not None and self._wiring:
            config.num_envs_per_env_runner = 1
            recipe = self.recipe.changed({"envs": 1})
            config.env_config = self.env_config | {"recipe": recipe, "held_out": True}
        return config

    def build_learner_group(self, **options: Any) -> Any:
        """Builds RLlib's learners, and connects remote ones so that they can share gradients.

        Args:
            **options: Passed on to RLlib's `build_learner_group`.

        Returns:
            RLlib's `LearnerGroup`.
        """
        return build_connected_learners(
            self, lambda: DQNConfig.build_learner_group(self, **options)
        )

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        """Nothing: the algorithm sets the module's ε, so the module gets no schedule of its own."""
        return {}

    def _set_buffer_option(self, key: str, value: Any) -> None:
        self.replay_buffer_config: dict[str, Any] = {**self.replay_buffer_config, key: value}

    def _derive_settings(self) -> dict[str, Any]:
        """The attributes of RLlib's config that follow from the recipe and the task."""
        recipe = self.recipe
        if self.task is None:
            raise InputError("The config has no data to learn from. Make it with dqn_config.")
        if recipe.for_streams != self.task.for_streams:
            raise InputError(
                "The config's data is for another model. Make it anew with dqn_config."
            )
        classes = _component_classes(recipe)
        # RLlib counts in steps, and reckons with one more EnvRunner than there are remote ones.
        updates_per_call = recipe.updates_per_round * max(1, recipe.env_runners)
        replayed_per_call = updates_per_call * self.total_train_batch_size
        steps_per_call = recipe.envs * (recipe.env_runners + 1)
        target_update_steps = recipe.target_update_every * recipe.envs // recipe.updates_per_round
        module_spec = RLModuleSpec(classes.module, model_config=recipe.model_dump(mode="json"))
        return {
            "env": classes.env,
            "env_config": {"task": self.task, "recipe": recipe},
            "disable_env_checking": True,
            "env_runner_cls": classes.env_runner,
            "gym_env_vectorize_mode": "sync" if recipe.for_streams else "vector_entry_point",
            # The algorithm's process rebuilds observations, so it needs the data too.
            "create_env_on_local_worker": True,
            "_rl_module_spec": module_spec,
            "_learner_class": classes.learner,
            "training_intensity": replayed_per_call / steps_per_call,
            "target_network_update_freq": target_update_steps,
            # This turns off two scans of every gradient. A loss that is not finite ends the run.
            "torch_skip_nan_gradients": True,
        }


def _component_classes(recipe: Recipe) -> _ComponentClasses:
    if recipe.for_streams:
        return _ComponentClasses(
            streams.StreamsEnv,
            streams.StreamsEnvRunner,
            streams.StreamsRLModule,
            streams.StreamsLearner,
        )
    if recipe.engine == "arrays":
        return _ComponentClasses(
            runner.TrainingEnv, runner.TreeEnvRunner, MulticastRLModule, learner.ArrayLearner
        )
    return _ComponentClasses(
        runner.TrainingEnv, runner.StockEnvRunner, MulticastRLModule, learner.SharingLearner
    )
