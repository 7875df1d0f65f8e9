"""The tree environment's options."""

from collections.abc import Sequence
from dataclasses import dataclass

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.objectives.fitting import ObjectiveFit
from rllib_m4mr.envs.objectives.proxy import ObjectiveProxy
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.problem.attributes import check_attribute_names
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.objective import ObjectiveFunction
from rllib_m4mr.envs.problem.score import EQUAL_WEIGHTS
from rllib_m4mr.envs.tree_env.observations import OBSERVERS, ObservationKind, Observer
from rllib_m4mr.envs.tree_env.rewards import REWARDS, SCORE_REWARDS


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The tree environment's options. `MulticastTreeEnv` describes them in full.

    Attributes:
        group: The group of every episode, or None for a random one each time.
        receivers: The fewest and the most receivers of a random group.
        weights: The score's weights for bandwidth, delay and loss.
        random_weights: Whether each episode draws its own weights instead.
        objective: A user's function, or its `module:name`, that takes the score's place.
        objective_fit: Its scale and proxy. By default they are fitted on the episodes' snapshots.
        reward: One of `REWARDS`, or a user's function as `module:name`. The default is
            `objective` if there is one, and otherwise `receiver`.
        step_reward_ratio: The factor on the `paper` reward for a step that is not the last.
        mask_actions: Whether the action mask forbids links that would change nothing.
        observation: One of `OBSERVERS`.
        link_attributes: The further link attributes that the observation shows.
        max_steps: When an episode is truncated. By default it is ten times the number of links.

    Raises:
        InputError: If an option is unknown or out of range, or two don't go together.
    """

    group: Group | None = None
    receivers: tuple[int, int] = (2, 5)
    weights: Sequence[float] = EQUAL_WEIGHTS
    random_weights: bool = False
    objective: str | ObjectiveFunction | None = None
    objective_fit: ObjectiveFit | None = None
    reward: str = ""
    step_reward_ratio: float = 0.1
    mask_actions: bool = True
    observation: ObservationKind = "matrices"
    link_attributes: Sequence[str] = ()
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if not self.reward:
            default_reward = "receiver" if self.objective is None else "objective"
            object.__setattr__(self, "reward", default_reward)
        if self.reward not in REWARDS and not is_plugin(self.reward):
            raise InputError(f"There is no reward {self.reward!r}. {suggest(self.reward, REWARDS)}")
        if self.observation not in OBSERVERS:
            hint = suggest(self.observation, OBSERVERS)
            raise InputError(f"There is no observation {self.observation!r}. {hint}")
        if self.observation == "paths" and self.reward in ("paper", "receiver"):
            raise InputError("The 'paths' observation needs the 'outlook' reward, or your own.")
        if not 1 <= self.receivers[0] <= self.receivers[1]:
            raise InputError(f"receivers is {self.receivers}. Give (fewest, most), from 1 up.")
        if self.max_steps is not None and self.max_steps < 1:
            raise InputError(f"max_steps is {self.max_steps}. Give 1 or more.")
        if self.reward == "objective" and self.objective is None:
            raise InputError("The reward 'objective' needs an `objective`. Name your function.")
        if self.reward == "objective" and self.random_weights:
            raise InputError("An objective has no weights to draw. Leave out random_weights.")
        check_attribute_names(self.link_attributes)

    @property
    def path_proxy(self) -> ObjectiveProxy | None:
        """What chooses the paths on offer, or None if the score does or none are offered."""
        if self.observation != "paths" or self.reward in SCORE_REWARDS or not self.objective_fit:
            return None
        return self.objective_fit.proxy

    def observer(self, bank: SnapshotBank) -> Observer:
        """Makes the observer that these options ask for, of the snapshots in `bank`."""
        observer_class = OBSERVERS[self.observation]
        return observer_class(bank, self.mask_actions, self.link_attributes, self.path_proxy)
