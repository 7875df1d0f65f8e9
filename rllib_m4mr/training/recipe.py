"""Recipes: the settings of a training run, and how they are checked and loaded."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PositiveInt,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import EQUAL_WEIGHTS, InputError, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.problem.attributes import check_attribute_names
from rllib_m4mr.envs.tree_env.observations import OBSERVERS
from rllib_m4mr.envs.tree_env.rewards import REWARDS
from rllib_m4mr.settings import Settings, normalize_keys, validate
from rllib_m4mr.training.recipe_rules import (
    DUELING_MODEL_SETTINGS,
    DUELING_MODELS,
    OBSERVATION_OF_MODEL,
    TD_ERROR_SETTINGS,
    TREE_ONLY_SETTINGS,
    check_combinations,
    default_observation,
    settings_foreign_to,
    settings_implied_by,
)

BUDGETS = ("steps", "passes", "minutes")
# The settings that may change when a run is resumed.
FREE_ON_RESUME = (*BUDGETS, "report_every_steps", "env_runners", "gpus")
# The settings that can name the user's own code.
PLUGIN_SETTINGS = ("model", "reward", "objective")

Share = Annotated[float, Field(ge=0, le=1)]


class Recipe(Settings):
    """Every setting of a training run. It is immutable.

    Get one from `load_recipe`, and vary it with `changed`. The attributes' own defaults are a plain
    DQN, and are the same in every release. `load_recipe("default")` is tuned, and learns better.

    The budget is exactly one of `steps`, `passes` and `minutes`. A *round* of DQN is one step in
    each of the `envs` environments, and a round of PPO or APPO is `rollout_steps` in each. A
    setting that belongs to another algorithm is refused, and is left out of `model_dump`.

    Attributes:
        version: The version of the recipe format.
        algorithm: `dqn`, `ppo` or `appo`.
        weights: The score's weights for bandwidth, delay and loss.
        random_weights: Whether each episode draws new weights. It needs the graph model, and
            validation still uses `weights`.
        receivers: The fewest and the most receivers of a random group.
        objective: A function of your own that takes the score's place, as `module:name`. It is
            called as `function(snapshot, tree)`, and a higher result is better.
        reward: `outlook`, `receiver`, `paper`, `objective`, or a function of your own as
            `module:name`. Setting an objective sets it to `objective`, unless you name another.
        step_reward_ratio: The `paper` reward for a step, relative to that for finishing.
        mask_actions: Whether to allow only the links that would join the tree.
        max_episode_steps: The steps after which an episode is cut off. None means 10 × links.
        remix: The share of episodes played on a remix, which is a training snapshot with some
            links' readings taken from others. It stops the model from memorising a small data set.
        remix_noise: The mean spread of log-normal factors on a remix's bandwidths and delays.
        remix_pool: How many snapshots, remixes included, are made for episodes to draw from.
        model: `conv`, `dense`, `graph`, `forecast`, or a `QNetwork` of your own as `module:name`.
        observation: What the model sees. It follows from a built-in model. For your own, choose
            `matrices` or `paths`.
        link_attributes: The further link attributes that the model sees, such as `energy`. None
            means those that the objective reads and that the model can't learn by heart.
        scaled: Whether the `conv` or `dense` model centres its inputs.
        dueling: Whether that model has dueling heads, and not a single head for the Q values.
        channels: The channels of each convolution, or of each link and node in the graph model.
        hidden: The widths of the dense layers.
        rounds: The rounds of message passing in the graph model.
        bfloat16: Whether to train the convolutional model, except its heads, in bfloat16.
        start_from: The weights to start with: `packaged`, or a policy file with the same model
            and sizes. None starts from random weights.
        optimizer: `adam`, or `muon` for Muon on the hidden weight matrices and Adam on the rest.
        weight_decay: Each update shrinks the weights by this times the learning rate.
        lr: The first learning rate.
        lr_end_share: The share of `lr` that the learning rate falls to, linearly over the budget.
        batch_size: The transitions in each learner's batch.
        gamma: The discount factor.
        reward_scale: What the TD loss multiplies rewards by. Reported returns are not scaled.
        symlog: Whether the model learns sign(Q) × log(1 + |Q|) in place of Q, so that the small
            differences between good actions count for more than the large ones between bad.
        n_step: The steps in a return. Returns near the end of an episode are cut short.
        target_update_every: The updates between refreshes of the target network.
        tau: The share of the online network that such a refresh copies.
        double_q: Whether the online network chooses the next action, as in double DQN.
        td_loss: The loss on the TD error: `huber` or `mse`.
        grad_clip: The limit on the gradients, as in RLlib. None means no limit.
        buffer_size: The transitions that the replay buffer holds.
        priority_alpha: How strongly replay favours large TD errors. 0 samples uniformly.
        priority_beta: How fully importance weights undo that bias, from 0 to 1.
        learning_starts: The transitions to store before the first update.
        envs: The environments in each EnvRunner, and so the steps in a round.
        updates_per_round: The updates after each round.
        supervised_share: The weight of a supervised loss beside DQN's. It teaches which link has
            the best outlook, or for the forecast model, the load that came.
        epsilon_start: The chance of an exploring action at the start.
        epsilon_end: The value that this chance decays towards.
        epsilon_decay: The time constant of that exponential decay, as a share of the budget.
        rollout_steps: For PPO and APPO, the steps that each environment takes in a round.
        epochs: How often they learn from each step of a round, in batches of `batch_size`.
        clip_range: How far an update may move the chance of an action, as a share of it.
        entropy_weight: The weight in the loss of the policy's entropy, which keeps it exploring.
        value_loss_weight: The weight of the critic's loss.
        gae_lambda: For PPO, the λ of generalised advantage estimation.
        steps: A budget in environment steps.
        passes: A budget in passes, each of as many episodes as there are training snapshots.
        minutes: A budget in minutes.
        seed: Seeds the first weights, the episodes, exploration and replay.
        report_every_steps: The steps in an iteration, after which the run validates and saves.
        engine: `arrays`, or `stock` for RLlib's own sampling and replay buffer, which is slower.
        env_runners: The number of remote EnvRunners. 0 samples in the algorithm's own process.
        learners: The number of remote learners. 0 learns in the algorithm's own process.
        gpus: The learner's share of a GPU.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> recipe = m4mr.Recipe().changed({"lr": 1e-3, "minutes": 5})
        >>> recipe.lr, recipe.minutes, recipe.steps
        (0.001, 5.0, None)
    """

    version: Literal[1] = 1
    algorithm: Literal["dqn", "ppo", "appo"] = "dqn"

    # The problem
    weights: Weights = EQUAL_WEIGHTS
    random_weights: bool = False
    receivers: tuple[PositiveInt, PositiveInt] = (2, 5)
    objective: str | None = None
    reward: str = "outlook"
    step_reward_ratio: float = 0.1
    mask_actions: bool = True
    max_episode_steps: PositiveInt | None = None
    remix: Share = 0.9
    remix_noise: Share = 0.0
    remix_pool: int = Field(default=8192, ge=16, le=1_000_000)

    # The model
    model: str = "conv"
    observation: Literal["matrices", "paths", "history"] = "matrices"
    link_attributes: tuple[str, ...] | None = None
    scaled: bool = False
    dueling: bool = True
    channels: PositiveInt = 8
    hidden: tuple[PositiveInt, ...] = Field(default=(256,), min_length=1)
    rounds: int = Field(default=2, ge=0, le=16)
    bfloat16: bool = False
    start_from: str | None = None

    # Learning
    optimizer: Literal["adam", "muon"] = "adam"
    weight_decay: Share = 0.0
    lr: float = Field(default=2e-3, gt=0)
    lr_end_share: Share = 0.02
    batch_size: int = Field(default=64, ge=2)
    gamma: Share = 1.0
    reward_scale: float = Field(default=1.0, gt=0, le=1e6)
    symlog: bool = False
    n_step: int = Field(default=1, ge=1, le=100)
    target_update_every: PositiveInt = 50
    tau: float = Field(default=1.0, gt=0, le=1)
    double_q: bool = True
    td_loss: Literal["huber", "mse"] = "huber"
    grad_clip: float | None = Field(default=None, gt=0)
    buffer_size: int = Field(default=50_000, ge=2, le=100_000_000)
    priority_alpha: Share = 0.6
    priority_beta: Share = 0.4
    learning_starts: int = Field(default=512, ge=0)
    envs: int = Field(default=32, ge=1, le=65_536)
    updates_per_round: PositiveInt = 1
    supervised_share: Share = 0.0

    # Exploration
    epsilon_start: Share = 1.0
    epsilon_end: Share = 0.02
    epsilon_decay: float = Field(default=0.1, gt=0)

    # PPO and APPO
    rollout_steps: int = Field(default=8, ge=1, le=10_000)
    epochs: int = Field(default=2, ge=1, le=1000)
    clip_range: float = Field(default=0.2, gt=0, le=1)
    entropy_weight: float = Field(default=0.01, ge=0)
    value_loss_weight: float = Field(default=0.5, gt=0)
    gae_lambda: Share = 0.9

    # The budget: exactly one of the three
    steps: PositiveInt | None = 400_000
    passes: PositiveInt | None = None
    minutes: float | None = Field(default=None, gt=0)

    # Running
    seed: int = Field(default=0, ge=0, lt=2**31)
    report_every_steps: PositiveInt = 16_000
    engine: Literal["arrays", "stock"] = "arrays"
    env_runners: int = Field(default=0, ge=0)
    learners: int = Field(default=0, ge=0)
    gpus: float = Field(default=0, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_observation_and_reward(cls, settings: Any) -> Any:
        if isinstance(settings, dict):
            settings = normalize_keys(settings, cls.model_fields)
            if settings.get("observation") is None:
                settings["observation"] = default_observation(settings.get("model", "conv"))
            if settings.get("objective") is not None:
                settings.setdefault("reward", "objective")
        return settings

    @field_validator("objective")
    @classmethod
    def _check_objective(cls, name: str | None) -> str | None:
        if name is not None and not is_plugin(name):
            raise ValueError("Name a function of yours as module:name, such as mine:few_links")
        return name

    @field_validator("link_attributes", mode="before")
    @classmethod
    def _check_link_attributes(cls, names: Any) -> Any:
        if isinstance(names, str):
            names = [name.strip() for name in names.split(",")]
        if names is not None:
            try:
                check_attribute_names(names)
            except InputError as error:
                raise ValueError(str(error).removesuffix(".")) from None
        return names

    @field_validator("model", "reward")
    @classmethod
    def _check_name(cls, name: str, info: ValidationInfo) -> str:
        """Checks only the form of a `module:name`: stored recipes pass here, and run no code."""
        built_in = REWARDS if info.field_name == "reward" else OBSERVATION_OF_MODEL
        if name not in built_in and not is_plugin(name):
            raise ValueError(f"{suggest(name, built_in)} Or name your own, as module:name")
        return name

    @field_validator("weights", mode="before")
    @classmethod
    def _parse_weights(cls, value: Any) -> Weights:
        try:
            return Weights.parse(value)
        except InputError as error:
            raise ValueError(str(error)) from None

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        budgets = [name for name in BUDGETS if getattr(self, name) is not None]
        if len(budgets) != 1:
            raise ValueError("Give exactly one of steps, passes and minutes")
        fewest, most = self.receivers
        if fewest > most:
            raise ValueError("Give receivers as [fewest, most]")
        check_combinations(self)
        return self

    @model_serializer(mode="wrap")
    def _leave_out_other_algorithms(self, serialize: SerializerFunctionWrapHandler) -> Any:
        foreign = settings_foreign_to(self.algorithm)
        return {name: value for name, value in serialize(self).items() if name not in foreign}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Fills in the settings that a pickle from an earlier release lacks."""
        stored = state["__dict__"]
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        defaults["observation"] = default_observation(stored["model"])
        super().__setstate__(state | {"__dict__": defaults | stored})

    @property
    def for_streams(self) -> bool:
        """Whether it learns a forecast for streams from traces, and not trees from snapshots."""
        return self.model == "forecast"

    @property
    def plugins(self) -> list[str]:
        """The model, reward and objective, where they are your own code, each as `module:name`."""
        names = [getattr(self, setting) for setting in PLUGIN_SETTINGS]
        return [name for name in names if name and is_plugin(name)]

    @property
    def fits_any_topology(self) -> bool:
        """Whether the trained policy also works on networks that it was not trained on."""
        return self.for_streams or OBSERVERS[self.observation].fits_any_topology

    def epsilon_at(self, progress: float) -> float:
        """Computes the chance of an exploring action, which decays exponentially as in the paper.

        Args:
            progress: The share of the budget spent, from 0 to 1.

        Returns:
            A value between `epsilon_start` and `epsilon_end`.
        """
        remaining = math.exp(-progress / self.epsilon_decay)
        return self.epsilon_end + (self.epsilon_start - self.epsilon_end) * remaining

    def lr_at(self, progress: float) -> float:
        """Computes the learning rate, which falls linearly.

        Args:
            progress: The share of the budget spent, from 0 to 1.

        Returns:
            A value between `lr` and `lr_end_share` × `lr`.
        """
        return self.lr * (1 - min(progress, 1) * (1 - self.lr_end_share))

    def learning_differences(self, other: "Recipe") -> list[str]:
        """Lists the differences that would stop one recipe from resuming the other's run.

        Args:
            other: The recipe to compare with.

        Returns:
            The names of the settings that differ, other than the budget, `report_every_steps`,
                `env_runners` and `gpus`.
        """
        return [
            name
            for name, value in self
            if name not in FREE_ON_RESUME and getattr(other, name) != value
        ]

    def warn_of_idle_settings(self) -> None:
        """Issues an `InputWarning` for DQN settings that purely supervised learning ignores."""
        if self.supervised_share < 1:
            return
        idle = ["td_loss"]
        if not self.priority_alpha:
            idle += ["priority_beta", *TD_ERROR_SETTINGS]
            if not self.for_streams:  # The forecast model requires its own gamma.
                idle.append("gamma")
        changed = [
            name for name in idle if getattr(self, name) != Recipe.model_fields[name].default
        ]
        if changed:
            warn(
                f"With supervised_share 1, rewards play no part, so {', '.join(changed)} can't "
                "change what is learned. Leave it out, or lower supervised_share."
            )

    def changed(self, changes: Mapping[str, Any], origin: str = "The recipe") -> "Recipe":
        """Makes a checked copy with some settings changed.

        Args:
            changes: New values by name. A new budget replaces the old one, whatever its unit. A
                new model brings its own observation. A new model or algorithm drops those of the
                present settings that it can't use. A new objective becomes the reward, unless that
                is your own or is among the changes.
            origin: Where the changes came from, for error messages.

        Returns:
            The new recipe.

        Raises:
            InputError: If a setting is unknown or out of range, or conflicts with another.
        """
        changes = normalize_keys(dict(changes), type(self).model_fields)
        settings = self.model_dump(mode="json")
        if any(changes.get(budget) is not None for budget in BUDGETS):
            settings |= dict.fromkeys(BUDGETS)
        if changes.get("model", self.model) != self.model:
            settings |= settings_reset_by(changes["model"])
        if changes.get("objective", self.objective) != self.objective:
            settings |= settings_implied_by(changes["objective"], settings)
        for name in settings_foreign_to(changes.get("algorithm", self.algorithm)):
            settings.pop(name, None)
        return validate(Recipe, settings | changes, origin)


def settings_reset_by(model: object) -> dict[str, Any]:
    """Lists the settings that go back to their defaults when a recipe's model is replaced.

    Args:
        model: The new model's name.

    Returns:
        The values by name: the observation, and whatever that model would refuse.
    """
    unusable: list[str] = []
    if model not in DUELING_MODELS:
        unusable += DUELING_MODEL_SETTINGS
    if model == "forecast":
        unusable += TREE_ONLY_SETTINGS
    return {"observation": None} | {name: Recipe.model_fields[name].default for name in unusable}
