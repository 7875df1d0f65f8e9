"""RLlib's configs for `MulticastPPO` and `MulticastAPPO`."""

import math
from typing import Any, ClassVar

from ray.rllib.algorithms.appo import APPOConfig
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from rllib_m4mr.models.actor_critic import ActorCriticRLModule, TargetActorCriticRLModule
from rllib_m4mr.training.base.config import ComponentClasses, RecipeConfig
from rllib_m4mr.training.ppo.environment import FixedShapeTrainingEnv
from rllib_m4mr.training.ppo.learner import NormalizeRewards, RecipeAPPOLearner, RecipePPOLearner
from rllib_m4mr.training.recipe import Recipe

# How long a round of APPO waits for remote EnvRunners. With RLlib's 0, it would spin on a core.
SAMPLE_WAIT_S = 0.02


class _PolicyGradientConfig(RecipeConfig):
    """What the configs of PPO and APPO share."""

    RECIPE_TO_RLLIB: ClassVar = RecipeConfig.RECIPE_TO_RLLIB | {
        "batch_size": "minibatch_size",
        "rollout_steps": "rollout_fragment_length",
        "epochs": "num_epochs",
        "clip_range": "clip_param",
        "entropy_weight": "entropy_coeff",
        "value_loss_weight": "vf_loss_coeff",
    }
    ALTERNATIVES: ClassVar = RecipeConfig.ALTERNATIVES | {
        "train_batch_size": "envs and rollout_steps",
        "_train_batch_size_per_learner": "envs and rollout_steps",
        "batch_mode": "rollout_steps",
        "use_kl_loss": "clip_range",
        "kl_coeff": "clip_range",
        "kl_target": "clip_range",
        "entropy_coeff_schedule": "entropy_weight",
    }

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class)
        # Clipping alone limits an update. The KL penalty's weight would be lost on resuming.
        self.use_kl_loss = False

    def build_learner_connector(self, *args: Any, **kwargs: Any) -> Any:
        """Builds RLlib's pipeline from episodes to a batch, and adds `NormalizeRewards`."""
        pipeline = super().build_learner_connector(*args, **kwargs)
        pipeline.append(NormalizeRewards())
        return pipeline

    @property
    def train_batch_size_per_learner(self) -> int:
        """The steps that a learner gets at a time: whole rollouts, enough to fill a minibatch."""
        learner_count = max(1, self.num_learners)
        # PPO waits for every EnvRunner. APPO learns from each one's steps as they arrive.
        runner_count = max(1, self.num_env_runners) if self.ALGORITHM == "ppo" else 1
        steps_per_runner = self.num_envs_per_env_runner * self.rollout_fragment_length
        steps_per_rollout = steps_per_runner * runner_count
        rollout_count = math.ceil(self.minibatch_size * learner_count / steps_per_rollout)
        return rollout_count * steps_per_rollout // learner_count

    @train_batch_size_per_learner.setter
    def train_batch_size_per_learner(self, value: int) -> None:
        self._train_batch_size_per_learner = value  # So that it is refused with the others.


class MulticastPPOConfig(_PolicyGradientConfig, PPOConfig):
    """The config of `MulticastPPO`: RLlib's `PPOConfig`, with a recipe and data."""

    ALGORITHM = "ppo"
    ALGORITHM_NAME = "MulticastPPO"
    RECIPE_TO_RLLIB: ClassVar = _PolicyGradientConfig.RECIPE_TO_RLLIB | {"gae_lambda": "lambda_"}
    SUPPORTED: ClassVar = RecipeConfig.SUPPORTED | {"vf_clip_param", "shuffle_batch_per_epoch"}

    def __init__(self, algo_class: type | None = None) -> None:
        from rllib_m4mr.training.ppo.algorithm import MulticastPPO

        super().__init__(algo_class or MulticastPPO)
        self.vf_clip_param = math.inf  # Past this limit, the critic would get no gradient.

    def _component_classes(self, recipe: Recipe) -> ComponentClasses:
        return ComponentClasses(
            FixedShapeTrainingEnv, SingleAgentEnvRunner, ActorCriticRLModule, RecipePPOLearner
        )


class MulticastAPPOConfig(_PolicyGradientConfig, APPOConfig):
    """The config of `MulticastAPPO`: RLlib's `APPOConfig`, with a recipe and data."""

    ALGORITHM = "appo"
    ALGORITHM_NAME = "MulticastAPPO"
    SUPPORTED: ClassVar = RecipeConfig.SUPPORTED | {
        "tau",
        "target_network_update_freq",
        "vtrace_clip_rho_threshold",
        "vtrace_clip_pg_rho_threshold",
        "broadcast_interval",
        "max_requests_in_flight_per_env_runner",
    }

    def __init__(self, algo_class: type | None = None) -> None:
        from rllib_m4mr.training.ppo.algorithm import MulticastAPPO

        super().__init__(algo_class or MulticastAPPO)
        self.timeout_s_sampler_manager = SAMPLE_WAIT_S
        # A plain queue drops no batch, and can be waited for. `epochs` sets how often one is used.
        self.use_circular_buffer = False
        # The target network is refreshed after as many batches as the product of these three.
        self.circular_buffer_num_batches = 1
        self.circular_buffer_iterations_per_batch = 1
        self.target_network_update_freq = 1

    def _component_classes(self, recipe: Recipe) -> ComponentClasses:
        return ComponentClasses(
            FixedShapeTrainingEnv,
            SingleAgentEnvRunner,
            TargetActorCriticRLModule,
            RecipeAPPOLearner,
        )
