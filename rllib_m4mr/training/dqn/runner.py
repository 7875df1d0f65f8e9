"""The two engines' EnvRunners for trees, and the environment that they step."""

from typing import Any

from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.envs.tree_env.rewards import link_outlooks
from rllib_m4mr.envs.tree_env.vector import MulticastTreeVectorEnv
from rllib_m4mr.training.dqn.array_runner import ArrayEnvRunner, Stepped
from rllib_m4mr.training.dqn.learner import GUIDANCE_TEMPERATURE, training_batch
from rllib_m4mr.training.dqn.replay import Sample
from rllib_m4mr.training.dqn.transitions import NStepWindow
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Task


class TrainingEnv(MulticastTreeVectorEnv):
    """The vector environment for the task and recipe in RLlib's `env_config`."""

    def __init__(self, context: dict[str, Any]) -> None:
        task: Task = context["task"]
        recipe: Recipe = context["recipe"]
        super().__init__(
            task.validation if context.get("held_out") else task.training_pool(recipe),
            recipe.envs,
            group=task.group,
            receivers=recipe.receivers,
            weights=recipe.weights,
            random_weights=recipe.random_weights,
            reward=recipe.reward,
            step_reward_ratio=recipe.step_reward_ratio,
            mask_actions=recipe.mask_actions,
            observation=recipe.observation,
            max_steps=recipe.max_episode_steps,
        )


class StockEnvRunner(SingleAgentEnvRunner):
    """RLlib's own sampling, held to `recipe.envs` steps a call on average.

    An environment that resets takes no step, so RLlib would step all of them a second time to fill
    its quota. That would nearly halve the replay ratio.
    """

    _surplus = 0

    def sample(self, **kwargs: Any) -> list[Any]:
        if kwargs.get("num_timesteps") or kwargs.get("num_episodes"):
            return super().sample(**kwargs)
        quota = max(1, self.num_envs - self._surplus)
        episodes = super().sample(**kwargs | {"num_timesteps": quota})
        self._surplus += sum(map(len, episodes)) - self.num_envs
        return episodes


class TreeEnvRunner(ArrayEnvRunner):
    """With `supervised_share`, exploring follows the outlooks, which the learner gets too."""

    _guidance: Floats | None = None

    @property
    def trees(self) -> Episodes:
        return self.env.unwrapped.episodes

    def batch_of(self, sample: Sample) -> dict[str, Any]:
        return training_batch(sample, self.trees.observer)

    def _begin(self, steps_so_far: int, with_episodes: bool) -> None:
        self._window = NStepWindow(self.config.n_step, self.config.gamma)
        super()._begin(steps_so_far, with_episodes)

    def _restart(self, rows: Ints) -> None:
        self.trees.restart(self._rng, rows)

    def _observations(self) -> Observations:
        return self.trees.observer.observe(self.trees.states)

    def _observation(self, row: int) -> Observations:
        return self.trees.observer.observe_one(self.trees.states.take([row]))

    def _explored(self, mask: Ints) -> Floats:
        if not self.config.recipe_settings["supervised_share"]:
            return super()._explored(mask)
        self._guidance = link_outlooks(self.trees.bank.links, self.trees.states)
        return self._guidance + GUIDANCE_TEMPERATURE / 5 * self._rng.gumbel(size=mask.shape)

    def _step(self, actions: Ints) -> Stepped:
        step = self.trees.step(actions)
        transitions = self._window.push(step, self._guidance)
        return Stepped(transitions, step.reward, step.terminated, step.truncated)
