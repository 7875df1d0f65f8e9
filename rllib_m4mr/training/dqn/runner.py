"""The two engines' EnvRunners for trees."""

from functools import partial
from typing import Any

from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.infos import reset_info, step_info
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.envs.tree_env.rewards import link_outlooks

# Released pickles look for `TrainingEnv` and `ArrayEnvRunner` in this module.
from rllib_m4mr.training.base.environment import TrainingEnv  # noqa: F401
from rllib_m4mr.training.dqn.array_runner import ArrayEnvRunner, VectorStep
from rllib_m4mr.training.dqn.learner import GUIDANCE_TEMPERATURE, make_tree_batch
from rllib_m4mr.training.dqn.replay import ReplaySample
from rllib_m4mr.training.dqn.transitions import NStepWindow

# In units of score. Guided exploration draws links from the softmax of their outlooks at this.
EXPLORATION_TEMPERATURE = GUIDANCE_TEMPERATURE / 5


class StockEnvRunner(SingleAgentEnvRunner):
    """The stock engine's EnvRunner: RLlib's own, held to `recipe.envs` steps a call on average.

    An environment that resets takes no step, so RLlib would step all of them a second time to fill
    its quota. That would nearly halve the replay ratio.
    """

    _surplus_steps = 0

    def sample(self, **kwargs: Any) -> list[Any]:
        """Samples the amount asked for, or else one round less the surplus of earlier calls."""
        if kwargs.get("num_timesteps") or kwargs.get("num_episodes"):
            return super().sample(**kwargs)
        kwargs["num_timesteps"] = max(1, self.num_envs - self._surplus_steps)
        episodes = super().sample(**kwargs)
        steps_taken = sum(len(episode) for episode in episodes)
        self._surplus_steps += steps_taken - self.num_envs
        return episodes


class TreeEnvRunner(ArrayEnvRunner):
    """The array engine's EnvRunner for trees.

    With a `supervised_share`, exploration is guided: it favours the links with the best outlooks.
    Those outlooks are stored with each transition, as the target of the supervised loss.
    """

    _guidance: Floats | None = None  # The outlooks of the step that is being taken.

    @property
    def trees(self) -> Episodes:
        """The batch of growing trees inside the environment."""
        return self.env.unwrapped.episodes

    def batch_of(self, sample: ReplaySample) -> dict[str, Any]:
        """Makes a training batch, with observations rebuilt from the stored states."""
        return make_tree_batch(sample, self.trees.observer)

    def _start(self, steps_so_far: int, keep_episodes: bool) -> None:
        self._window = NStepWindow(self.config.n_step, self.config.gamma)
        super()._start(steps_so_far, keep_episodes)

    def _reset_envs(self, rows: Ints) -> None:
        self.trees.restart(self._rng, rows)

    def _observe_all(self) -> Observations:
        return self.trees.observer.observe(self.trees.states)

    def _observe_one(self, row: int) -> Observations:
        return self.trees.observer.observe_one(self.trees.states.take([row]))

    def _reset_info(self, row: int) -> dict[str, Any]:
        return reset_info(self.trees, row)

    def _exploration_scores(self, mask: Ints) -> Floats:
        if not self.config.recipe_settings["supervised_share"]:
            return super()._exploration_scores(mask)
        self._guidance = link_outlooks(self.trees.bank.links, self.trees.states)
        # The highest value after Gumbel noise is added is a draw from the softmax.
        return self._guidance + EXPLORATION_TEMPERATURE * self._rng.gumbel(size=mask.shape)

    def _step_envs(self, actions: Ints) -> VectorStep:
        step = self.trees.step(actions)
        transitions = self._window.push(step, self._guidance)
        info_of = partial(step_info, self.trees, step)
        return VectorStep(transitions, step.reward, step.terminated, step.truncated, info_of)
