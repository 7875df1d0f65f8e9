"""From a recipe and a task to RLlib's DQNConfig."""

from typing import Any

from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.core.rl_module import RLModuleSpec

from rllib_m4mr.models.rl_module import MulticastRLModule
from rllib_m4mr.training.dqn import streams
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.runner import ArrayEnvRunner, StockEnvRunner, TrainingEnv
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask


def dqn_config(recipe: Recipe, task: AnyTask | None, threads: int) -> DQNConfig:
    """Without a task, the config serves only to count resources."""
    arrays = recipe.engine == "arrays"
    buffer: dict[str, Any] = {
        "type": "PrioritizedEpisodeReplayBuffer",
        "capacity": recipe.buffer_size,
        "alpha": recipe.priority_alpha,
        "beta": recipe.priority_beta,
    }
    if arrays:
        buffer["no_local_replay_buffer"] = True
    config = (
        DQNConfig()
        .environment(
            TrainingEnv, env_config={"task": task, "recipe": recipe}, disable_env_checking=True
        )
        .env_runners(
            env_runner_cls=ArrayEnvRunner if arrays else StockEnvRunner,
            num_env_runners=recipe.env_runners,
            num_envs_per_env_runner=recipe.envs,
            gym_env_vectorize_mode="vector_entry_point",
            # The learner's process rebuilds observations, so it needs the snapshots too.
            create_env_on_local_worker=True,
            rollout_fragment_length=recipe.n_step,
        )
        .rl_module(
            rl_module_spec=RLModuleSpec(
                MulticastRLModule, model_config=recipe.model_dump(mode="json")
            )
        )
        .learners(num_learners=0, num_gpus_per_learner=recipe.gpus)
        .resources(num_cpus_for_main_process=threads)
        .training(
            lr=recipe.lr,
            gamma=recipe.gamma,
            n_step=recipe.n_step,
            train_batch_size_per_learner=recipe.batch_size,
            double_q=True,
            dueling=True,
            td_error_loss_fn="huber",
            grad_clip=None,
            replay_buffer_config=buffer,
            num_steps_sampled_before_learning_starts=recipe.learning_starts,
            target_network_update_freq=recipe.target_update_every * recipe.envs,
        )
        .reporting(min_time_s_per_iteration=0, min_sample_timesteps_per_iteration=0)
        .debugging(seed=recipe.seed, log_level="ERROR", log_sys_usage=False)
    )
    if arrays:
        config.learners(learner_class=ArrayLearner)
        # This turns off two scans of every gradient. A loss that is not finite ends the run.
        config.framework(torch_skip_nan_gradients=True)
    if recipe.for_streams:
        config.environment(streams.StreamsEnv)
        config.env_runners(env_runner_cls=streams.StreamsEnvRunner, gym_env_vectorize_mode="sync")
        spec = RLModuleSpec(streams.StreamsRLModule, model_config=recipe.model_dump(mode="json"))
        config.rl_module(rl_module_spec=spec).learners(learner_class=streams.StreamsLearner)
    return config
