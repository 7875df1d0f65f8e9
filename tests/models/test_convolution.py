import pytest
import torch
from gymnasium import spaces

from rllib_m4mr.envs import InputError
from rllib_m4mr.models.registry import build_model
from rllib_m4mr.training import load_recipe


def model(recipe, nodes, links, **changes):
    space = spaces.Dict(state=spaces.Box(0, 2, (4, nodes, nodes)))
    space["action_mask"] = spaces.Box(0, 1, (links,))
    return build_model(space, load_recipe(recipe).changed(changes).model_dump())


def test_the_papers_model_has_the_published_shape():
    built = model("paper", 14, 23)
    assert built.dense[0].in_features == 5376
    assert round(sum(weights.numel() for weights in built.parameters()), -5) == 2_900_000


@pytest.mark.parametrize("recipe", ["paper", "default"])
@pytest.mark.parametrize("nodes", [2, 8, 9])
def test_every_cell_of_a_small_network_is_seen(recipe, nodes):
    state = torch.rand(3, 4, nodes, nodes, requires_grad=True)
    q_values = model(recipe, nodes, 5)(state)
    q_values.square().sum().backward()
    assert q_values.shape == (3, 5)
    assert state.grad.abs().min() > 0


def test_training_and_routing_get_the_same_q_values_from_the_papers_model():
    built, state = model("paper", 14, 23), torch.rand(3, 4, 14, 14)
    with torch.no_grad():
        routing = built(state)
    torch.testing.assert_close(built(state), routing)


def test_a_model_too_large_to_train_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="754 nodes"):
        model("default", 754, 895)


@pytest.mark.parametrize("recipe", ["paper", "default", "guided"])
def test_the_dense_model_is_the_size_of_the_convolutional_one(recipe):
    convolutional, dense = (
        sum(weights.numel() for weights in model(recipe, 14, 23, model=name).parameters())
        for name in ("conv", "dense")
    )
    assert dense == pytest.approx(convolutional, rel=0.01)


def test_without_dueling_there_is_one_head():
    built = model("default", 14, 23, dueling=False)
    state = torch.rand(3, 4, 14, 14)
    before = built(state)
    built.advantage.bias.data += 1  # Dueling heads would subtract this again, with the mean.
    torch.testing.assert_close(built(state), before + 1)
