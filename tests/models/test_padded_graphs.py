import gymnasium
import numpy as np
import torch
from gymnasium.vector.utils import create_empty_array

import rllib_m4mr as m4mr
from rllib_m4mr.models.padded_graphs import join_graphs, pad_graph, padded_space
from rllib_m4mr.models.registry import build_model
from support.problems import kite


def test_the_graph_model_gives_the_same_values_on_padded_graphs_of_mixed_sizes():
    snapshots = [kite(), *m4mr.simulate("paper", 2)]
    env = gymnasium.make_vec(
        m4mr.ENV_ID, 9, snapshots=snapshots, observation="paths", reward="outlook"
    )
    joined, _ = env.reset(seed=0)
    episodes = env.unwrapped.episodes
    assert len(set(episodes.states.snapshot)) == 3

    padded = create_empty_array(padded_space(env.single_observation_space, 14, 23), 9)
    for row in range(9):
        one = episodes.observer.observe_one(episodes.states.take([row]))
        pad_graph(one, {name: values[row] for name, values in padded.items()})
    model = build_model(env.single_observation_space, {"model": "graph"})
    inputs = join_graphs({name: torch.from_numpy(values) for name, values in padded.items()})
    np.testing.assert_allclose(model.of(inputs).detach(), model.q_values(joined), atol=1e-5)
