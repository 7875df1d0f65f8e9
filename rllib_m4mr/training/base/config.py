"""What every algorithm's config shares. Each setting is kept once, and acts or is refused."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, Self

import ray
from ray.rllib.algorithms import AlgorithmConfig
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.core.rl_module import RLModuleSpec
from ray.rllib.utils import force_list

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.settings import validate
from rllib_m4mr.training.base import rllib_settings
from rllib_m4mr.training.base.remote_learners import build_connected_learners
from rllib_m4mr.training.base.shortcuts import install_shortcuts
from rllib_m4mr.training.recipe import BUDGETS, PLUGIN_SETTINGS, Recipe, settings_reset_by
from rllib_m4mr.training.recipe_rules import settings_implied_by
from rllib_m4mr.training.user_code import UserCode

# In a dict these mean RLlib's settings, and not the recipe's of the same name.
CLASHING_NAMES = ("model", "optimizer", "buffer_size", "learning_starts")
# The classes that a user may replace, with a subclass of the one that the recipe calls for.
REPLACEABLE_CLASSES = ("env_runner_cls", "_learner_class")
# The callbacks that are given episode objects.
EPISODE_EVENTS = (
    "on_episode_created",
    "on_episode_start",
    "on_episode_step",
    "on_episode_end",
    "on_sample_end",
)

# Here, because each process that builds a part of an algorithm, remote ones too, gets a config.
install_shortcuts()


class ComponentClasses(NamedTuple):
    """The classes that RLlib builds an algorithm from."""

    env: type
    env_runner: type
    module: type
    learner: type


class RecipeConfig(AlgorithmConfig):
    """Adds a recipe and data to a config of RLlib's. List it first among the bases.

    A recipe's setting that RLlib also has is stored under RLlib's name, so the two can't disagree.
    A setting of RLlib's that would have no effect is refused when the algorithm is built.

    Args:
        algo_class: The algorithm to build.

    Attributes:
        ALGORITHM: The `algorithm` of the recipes that it takes.
        ALGORITHM_NAME: What messages call the algorithm.
        RECIPE_TO_RLLIB: The recipe's settings that RLlib also has, and their attributes here.
        SUPPORTED: The other attributes that take effect.
        ALTERNATIVES: For a refused attribute, the recipe's settings to use instead.
        task: The data to learn from.
        restore_from: A checkpoint to continue from: its folder, or its plain data already read.
        start_weights: The weights of the recipe's `start_from`, for a machine that lacks the file.
        start_trained_by: How those weights were trained, as their manifest says.
        user_code: Your own code that the recipe names, for a machine that lacks the file.
        recipe_settings: The recipe's settings that RLlib has no name for.
    """

    ALGORITHM: ClassVar[str]
    ALGORITHM_NAME: ClassVar[str]
    RECIPE_TO_RLLIB: ClassVar[dict[str, str]] = rllib_settings.RECIPE_TO_RLLIB
    SUPPORTED: ClassVar[set[str]] = rllib_settings.SUPPORTED
    ALTERNATIVES: ClassVar[dict[str, str]] = rllib_settings.ALTERNATIVES

    start_trained_by = ""  # For a config that an earlier release pickled.

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class)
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
        # So that setting it, even to RLlib's default, is seen.
        self.train_batch_size: int | None = None
        self._change_recipe(validate(Recipe, {"algorithm": self.ALGORITHM}, "The config"))

    @classmethod
    def of(cls, given: Any) -> Self:
        """Converts any form of config that RLlib or Tune may pass to the algorithm.

        Args:
            given: A config, a dict of settings as Tune gives, or the config in a checkpoint.

        Returns:
            The config. If `given` already is one, it is not copied.

        Raises:
            InputError: If it is another algorithm's config.
        """
        config = given
        if isinstance(given, dict):
            is_saved_state = "class" in given
            config = cls.from_state(given) if is_saved_state else cls().update_from_dict(given)
        return config if isinstance(config, cls) else cls._convert_other_config(config)

    @classmethod
    def _convert_other_config(cls, config: Any) -> Self:
        raise InputError(
            f"{cls.ALGORITHM_NAME} needs a {cls.__name__}. Make one with algorithm_config."
        )

    @property
    def recipe(self) -> Recipe:
        """The checked recipe that the config now amounts to, with changes made by RLlib's names."""
        algorithm = self.recipe_settings.get("algorithm", self.ALGORITHM)
        if algorithm != self.ALGORITHM:
            raise InputError(
                f"{self.ALGORITHM_NAME} can't run the algorithm {algorithm!r}. Give that recipe "
                "to algorithm_config."
            )
        return validate(Recipe, self._read_settings(), "The config")

    @property
    def wants_episodes(self) -> bool:
        """Whether any callback is given episode objects, which with their infos slow sampling."""
        for event in EPISODE_EVENTS:
            if getattr(self, f"callbacks_{event}"):
                return True
            default_handler = getattr(RLlibCallback, event)
            for callback_class in force_list(self.callbacks_class):
                # A function that makes callbacks has no such attribute, and may want anything.
                if getattr(callback_class, event, None) is not default_handler:
                    return True
        return False

    def with_recipe(self, recipe: Recipe | None = None, **changes: Any) -> Self:
        """Sets a whole recipe, some of a recipe's settings, or both. They are checked later.

        Any code of your own that they name is imported now, so that it travels to workers with the
        config. That includes every choice in a search space.

        Args:
            recipe: A recipe that replaces all the present one's settings.
            **changes: Settings to change on top of that. A value may be one of Tune's search
                spaces. A new budget replaces the old one, whatever its unit, and a new model or
                objective brings what it does in `Recipe.changed`.

        Returns:
            This config, changed.
        """
        self._change_recipe(recipe, **changes)
        for name in self._named_plugins():
            # It may be installed only on the workers. If it is not, building the algorithm says so.
            with suppress(InputError):
                self._carry_user_code([name])
        return self

    def _change_recipe(self, recipe: Recipe | None = None, **changes: Any) -> Self:
        """Does what `with_recipe` does, but imports nothing."""
        settings = recipe.model_dump(mode="json") if recipe else {}
        if any(changes.get(budget) is not None for budget in BUDGETS):
            settings |= dict.fromkeys(BUDGETS)
        if "model" in changes:
            for model in _possible_values(changes["model"]):
                settings |= settings_reset_by(model)
        present = {"objective": None} | self.recipe_settings | settings
        if changes.get("objective", present["objective"]) != present["objective"]:
            settings |= settings_implied_by(changes["objective"], present)
        for name, value in (settings | changes).items():
            self._write_setting(name, value)
        return self

    def update_from_dict(self, config_dict: Mapping[str, Any]) -> Self:
        """Applies a dict of settings, as Tune does for each trial.

        Args:
            config_dict: RLlib's settings. It may also hold a `recipe`, `threads`, and any of a
                recipe's settings whose name RLlib does not use.

        Returns:
            This config, changed.
        """
        rllib_changes = dict(config_dict)
        recipe = rllib_changes.pop("recipe", {})
        if isinstance(recipe, Recipe):
            recipe = recipe.model_dump(mode="json")
        recipe_only_names = Recipe.model_fields.keys() - {
            *CLASHING_NAMES,
            *self.RECIPE_TO_RLLIB.values(),
        }
        recipe_changes = {
            name: rllib_changes.pop(name) for name in recipe_only_names & rllib_changes.keys()
        }
        if "threads" in rllib_changes:
            rllib_changes["num_cpus_for_main_process"] = rllib_changes.pop("threads")

        # A `recipe` overrides a whole config, but single settings override a `recipe`.
        is_whole_config = "recipe_settings" in rllib_changes
        if is_whole_config:
            super().update_from_dict(rllib_changes)
            self._change_recipe(**recipe)
        else:
            self._change_recipe(**recipe)
            super().update_from_dict(rllib_changes)
        return self._change_recipe(**recipe_changes)

    def validate(self) -> None:
        """Checks the settings, and then makes RLlib's own checks.

        Raises:
            InputError: If a setting would have no effect, or the recipe is not valid.
        """
        if not self.in_evaluation:
            self._check_settings()
            _ = self.recipe  # Reading it checks it.
        super().validate()

    def with_user_code(self) -> Self:
        """Imports any model or reward of your own, so that it travels to workers with the config.

        Returns:
            This config, with `user_code` set if the recipe names any.
        """
        self._carry_user_code(self.recipe.plugins)
        return self

    def _named_plugins(self) -> list[str]:
        """The user's code that any setting names or may name. The recipe need not be valid yet."""
        settings = [self.recipe_settings.get(key) for key in PLUGIN_SETTINGS]
        values = [value for setting in settings for value in _possible_values(setting)]
        return [value for value in values if isinstance(value, str) and is_plugin(value)]

    def _carry_user_code(self, names: list[str]) -> None:
        """Adds these to `user_code`, and drops from it what the recipe no longer names."""
        carried = self.user_code.names if self.user_code else []
        if new := [name for name in names if name not in carried]:
            still_named = [name for name in carried if name in self._named_plugins()]
            self.user_code = UserCode(still_named + new)

    def wired(self) -> Self:
        """Makes the copy that the algorithm runs on. The algorithm calls this itself.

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
        config._check_settings()
        config.recipe.warn_of_idle_settings()
        config.with_user_code()

        previous_wiring = config._wiring
        config._wiring = config._derive_settings()
        for name, derived in config._wiring.items():
            current = getattr(config, name)
            if name in REPLACEABLE_CLASSES and not rllib_settings.same_value(
                current, previous_wiring.get(name)
            ):
                if not (isinstance(current, type) and issubclass(current, derived)):
                    raise InputError(f"{name.strip('_')} must be a subclass of {derived!r}.")
            else:
                setattr(config, name, derived)
        return config

    def get_evaluation_config_object(self) -> Any:
        """Returns the config of RLlib's evaluation: one episode at a time, on validation data."""
        config = super().get_evaluation_config_object()
        if config is not None and self._wiring:
            config.num_envs_per_env_runner = 1
            recipe = self.recipe.model_copy(update={"envs": 1})
            config.env_config = self.env_config | {"recipe": recipe, "held_out": True}
        return config

    def build_learner_group(self, **options: Any) -> Any:
        """Builds RLlib's learners, and connects remote ones so that they can share gradients.

        Args:
            **options: Passed on to RLlib's `build_learner_group`.

        Returns:
            RLlib's `LearnerGroup`.
        """
        build = super().build_learner_group
        return build_connected_learners(self, lambda: build(**options))

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        """Nothing: the module gets the recipe, and no setting or schedule of RLlib's."""
        return {}

    # What an algorithm's config extends

    def _read_settings(self) -> dict[str, Any]:
        """Gathers the recipe's settings from wherever they are kept."""
        settings = dict(self.recipe_settings)
        for name, attribute in self.RECIPE_TO_RLLIB.items():
            settings[name] = getattr(self, attribute)
        return settings

    def _write_setting(self, name: str, value: Any) -> None:
        if name in self.RECIPE_TO_RLLIB:
            setattr(self, self.RECIPE_TO_RLLIB[name], value)
        else:
            self.recipe_settings = self.recipe_settings | {name: value}

    def _check_settings(self) -> None:
        rllib_settings.check_settings(self)

    def _component_classes(self, recipe: Recipe) -> ComponentClasses:
        raise NotImplementedError

    def _derive_settings(self) -> dict[str, Any]:
        """The attributes of RLlib's config that follow from the recipe and the task."""
        recipe = self.recipe
        if self.task is None:
            raise InputError("The config has no data to learn from. Make it with algorithm_config.")
        if recipe.for_streams != self.task.for_streams:
            raise InputError(
                "The config's data is for another model. Make it anew with algorithm_config."
            )
        classes = self._component_classes(recipe)
        module_spec = RLModuleSpec(classes.module, model_config=recipe.model_dump(mode="json"))
        return {
            "env": classes.env,
            "env_config": {"task": self.task, "recipe": recipe, "with_info": self.wants_episodes},
            "disable_env_checking": True,
            "env_runner_cls": classes.env_runner,
            "gym_env_vectorize_mode": "sync" if recipe.for_streams else "vector_entry_point",
            # The algorithm's process validates and rebuilds observations, so it needs the data too.
            "create_env_on_local_worker": True,
            "_rl_module_spec": module_spec,
            "_learner_class": classes.learner,
            # This turns off two scans of every gradient. A loss that is not finite ends the run.
            "torch_skip_nan_gradients": True,
        }


def _possible_values(setting: Any) -> list[Any]:
    """Lists the choices of Tune's `grid_search` or `choice`. Any other value is its only one."""
    if isinstance(setting, dict) and "grid_search" in setting:
        return list(setting["grid_search"])
    return list(getattr(setting, "categories", [setting]))
