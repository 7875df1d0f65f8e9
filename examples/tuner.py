"""A plain Ray Tune script that trains `MulticastDQN` with two learning rates.

It trains on the paper's network, prints each trial's regret curve, and exports the better policy.

Usage: python tuner.py [STEPS]
"""

import sys
from pathlib import Path

from ray import tune

import rllib_m4mr as m4mr

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 32_000
config = (
    m4mr.dqn_config("guided", group=m4mr.Group("12", ["2", "4", "11"]))
    .training(lr=tune.grid_search([4e-3, 1e-4]))
    .with_recipe(steps=steps, report_every_steps=steps // 2)
)
with m4mr.ray_session():
    results = tune.Tuner(
        m4mr.MulticastDQN,
        param_space=config,
        tune_config=tune.TuneConfig(metric="validation_regret", mode="min", reuse_actors=True),
        run_config=tune.RunConfig(storage_path=str(Path("runs").resolve()), verbose=0),
    ).fit()

for result in results:
    regrets = result.metrics_dataframe["validation_regret"].tolist()
    print("lr", result.config["lr"], "regret", regrets)
best_checkpoint = results.get_best_result().checkpoint
m4mr.export_policy(best_checkpoint.path, "runs/tuned.m4mr")
