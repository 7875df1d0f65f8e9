"""RLlib's config for our algorithm. Each setting is kept once, and acts or is refused."""

from collections.abc import Mapping
from typing import Any, Self

import ray
from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.core.rl_module import RLModuleSpec

from rllib_m4mr.envs import InputError
from rllib_m4mr.models.rl_module import MulticastRLModule
from rllib_m4mr.settings import validate
from rllib_m4mr.training.dqn import learner, runner, streams
from rllib_m4mr.training.dqn.remote_learners import joining_learners
from rllib_m4mr.training.dqn.rllib_settings import BUFFER_TWINS, TWINS, check_settings, same
from rllib_m4mr.training.recipe import BUDGETS, Recipe
from rllib_m4mr.training.user_code import UserCode

# In a dict these mean RLlib's settings, and not the recipe's of the same name.
RLLIBS_OWN = ("model", "buffer_size", "learning_starts")


class MulticastDQNConfig(DQNConfig):
    """`dqn_config` makes one. Change it with RLlib's own methods, or with `with_recipe`.

    A recipe's setting that RLlib also has lives under RLlib's name, and the others in
    `recipe_settings`. `recipe` reads them all back.
    """

    def __init__(self, algo_class: type | None = None) -> None:
        from rllib_m4mr.training.dqn.algorithm import MulticastDQN

        super().__init__(algo_class or MulticastDQN)
        self.task: Any = None
        self.restore_from: Any = None  # A Checkpoint or its folder.
        # For a machine that lacks the files: `start_from`'s weights, and the user's own code.
        self.start_weights: Any = None
        self.user_code: UserCode | None = None
        self.recipe_settings: dict[str, Any] = {}
        self._wiring: dict[str, Any] = {}
        self.min_time_s_per_iteration = self.min_sample_timesteps_per_iteration = 0
        self.log_level, self.log_sys_usage = "ERROR", False
        # So that setting one of these, even to RLlib's default, is seen and refused.
        self.epsilon = self.target_network_update_freq = self.hiddens = None
        self.with_recipe(Recipe())

    @classmethod
    def of(cls, given: Any) -> "MulticastDQNConfig":
        """From a config, from a dict as Tune gives, or from the state in a checkpoint."""
        if isinstance(given, dict):
            given = cls.from_state(given) if "class" in given else cls().update_from_dict(given)
        if isinstance(given, cls):
            return given
        stored = getattr(given, "env_config", {})
        if "recipe" not in stored:
            raise InputError("MulticastDQN needs a MulticastDQNConfig. Make one with dqn_config.")
        # The first release kept both in a plain DQNConfig.
        threads = given.num_cpus_for_main_process
        return cls().update_from_dict({**stored, "threads": threads})

    @property
    def recipe(self) -> Recipe:
        twins = {ours: getattr(self, theirs) for ours, theirs in TWINS.items()}
        twins |= {ours: self.replay_buffer_config[key] for ours, key in BUFFER_TWINS.items()}
        return validate(Recipe, self.recipe_settings | twins, "The config")

    def with_recipe(self, recipe: Recipe | None = None, **changes: Any) -> Self:
        """Takes a whole recipe, changes to it, or both. A value may be one of Tune's spaces."""
        settings = recipe.model_dump(mode="json") if recipe else {}
        if any(changes.get(budget) is not None for budget in BUDGETS):
            settings |= dict.fromkeys(BUDGETS)
        if "model" in changes:
            settings["observation"] = None
        for name, value in (settings | changes).items():
            if name in TWINS:
                setattr(self, TWINS[name], value)
            elif name in BUFFER_TWINS:
                self.replay_buffer_config: dict[str, Any] = {
                    **self.replay_buffer_config,
                    BUFFER_TWINS[name]: value,
                }
            else:
                self.recipe_settings = self.recipe_settings | {name: value}
        return self

    def update_from_dict(self, config_dict: Mapping[str, Any]) -> Self:
        """Also takes `recipe`, `threads` and, where RLlib has no such name, a recipe's settings."""
        given = dict(config_dict)
        recipe = given.pop("recipe", {})
        recipe = recipe.model_dump(mode="json") if isinstance(recipe, Recipe) else recipe
        ours = Recipe.model_fields.keys() - {*RLLIBS_OWN, *TWINS.values()}
        changes = {name: given.pop(name) for name in ours & given.keys()}
        if "threads" in given:
            given["num_cpus_for_main_process"] = given.pop("threads")
        if "recipe_settings" in given:  # A whole config, on top of which `recipe` goes.
            super().update_from_dict(given)
            return self.with_recipe(**recipe).with_recipe(**changes)
        self.with_recipe(**recipe)
        super().update_from_dict(given)
        return self.with_recipe(**changes)

    def validate(self) -> None:
        if not self.in_evaluation:
            check_settings(self, MulticastDQNConfig())
            _ = self.recipe
        super().validate()

    def with_user_code(self) -> Self:
        """Loads what the recipe names, here, to be sent along with the config."""
        names = self.recipe.plugins
        if names and not (self.user_code and set(names) <= set(self.user_code.names)):
            self.user_code = UserCode(names)
        return self

    def wired(self) -> Self:
        """A checked copy, with the classes and settings that follow from the recipe."""
        config = self.copy(copy_frozen=False)
        for name in ("task", "restore_from", "start_weights"):
            if isinstance(value := getattr(config, name), ray.ObjectRef):
                setattr(config, name, ray.get(value))
        check_settings(config, MulticastDQNConfig())
        before, config._wiring = config._wiring, config.with_user_code()._following()
        for name, value in config._wiring.items():
            own = getattr(config, name)
            if name in ("env_runner_cls", "_learner_class") and not same(own, before.get(name)):
                if not (isinstance(own, type) and issubclass(own, value)):
                    raise InputError(f"{name.strip('_')} must be a subclass of {value!r}.")
            else:
                setattr(config, name, value)
        # With this, RLlib builds no buffer of its own.
        unused = config.recipe.engine == "arrays"
        config.replay_buffer_config = config.replay_buffer_config | {
            "no_local_replay_buffer": unused
        }
        return config

    def get_evaluation_config_object(self) -> Any:
        """RLlib's evaluation plays one episode at a time, on the validation data."""
        config = super().get_evaluation_config_object()
        if config is not None and self._wiring:
            config.num_envs_per_env_runner = 1
            recipe = self.recipe.changed({"envs": 1})
            config.env_config = self.env_config | {"recipe": recipe, "held_out": True}
        return config

    def build_learner_group(self, **options: Any) -> Any:
        return joining_learners(self, lambda: DQNConfig.build_learner_group(self, **options))

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        """The algorithm sets the module's ε, so it gets no schedule of its own."""
        return {}

    def _following(self) -> dict[str, Any]:
        recipe = self.recipe
        if self.task is None:
            raise InputError("The config has no data to learn from. Make it with dqn_config.")
        if recipe.for_streams != self.task.for_streams:
            raise InputError(
                "The config's data is for another model. Make it anew with dqn_config."
            )
        classes: tuple[type, ...]
        if recipe.for_streams:
            classes = streams.CLASSES
        elif recipe.engine == "arrays":
            classes = (
                runner.TrainingEnv,
                runner.TreeEnvRunner,
                MulticastRLModule,
                learner.ArrayLearner,
            )
        else:
            classes = (
                runner.TrainingEnv,
                runner.StockEnvRunner,
                MulticastRLModule,
                learner.SharingLearner,
            )
        env, env_runner, module, learner_class = classes
        # RLlib counts in steps, and reckons with one more EnvRunner than there are remote ones.
        replayed = (
            recipe.updates_per_round * max(1, recipe.env_runners) * self.total_train_batch_size
        )
        return {
            "env": env,
            "env_config": {"task": self.task, "recipe": recipe},
            "disable_env_checking": True,
            "env_runner_cls": env_runner,
            "gym_env_vectorize_mode": "sync" if recipe.for_streams else "vector_entry_point",
            # The algorithm's process rebuilds observations, so it needs the data too.
            "create_env_on_local_worker": True,
            "_rl_module_spec": RLModuleSpec(module, model_config=recipe.model_dump(mode="json")),
            "_learner_class": learner_class,
            "training_intensity": replayed / (recipe.envs * (recipe.env_runners + 1)),
            "target_network_update_freq": recipe.target_update_every
            * recipe.envs
            // recipe.updates_per_round,
            # This turns off two scans of every gradient. A loss that is not finite ends the run.
            "torch_skip_nan_gradients": True,
        }
