"""Exports a model as a policy file, which runs without Ray or PyTorch."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.routing.training_kinds import check_training_kind

if TYPE_CHECKING:
    import torch

__all__ = ["export_module", "export_policy"]


def export_policy(checkpoint: str | Path, out: str | Path) -> Manifest:
    """Converts a checkpoint's model to ONNX, and writes it as a policy file.

    It reads only the checkpoint's plain data, never its pickles, and imports none of your code.

    Args:
        checkpoint: The `checkpoint` or `last` folder of a run, or a checkpoint of a sweep's trial.
        out: The policy file to write, by convention with the ending `.m4mr`.

    Returns:
        The policy's manifest: what it was trained on, and how well it validated.

    Raises:
        InputError: If the checkpoint is incomplete or damaged, or this release can't build its
            model.
    """
    saved = SavedNetwork.read(Path(checkpoint))
    # Imported late: it loads PyTorch, which bad input shouldn't have to wait for.
    from rllib_m4mr.export.conversion import convert_to_policy

    policy = convert_to_policy(saved, checkpoint)
    write_atomically(out, policy.to_bytes())
    return saved.manifest


def export_module(
    module: "torch.nn.Module", env: Any, out: str | Path, *, trained_by: str = ""
) -> Manifest:
    """Writes a policy file for any PyTorch module that scores the tree environment's actions.

    It is for a model trained elsewhere, such as in Stable-Baselines3 or a loop of your own. The
    policy always takes the allowed action with the highest score.

    Args:
        module: Its `forward` takes a batch of `env`'s observations: one tensor if `env` is `flat`,
            and otherwise a dict of tensors. It returns a tensor of shape (batch, actions), such as
            logits or Q values. A `QNetwork` also works. The module is left as it is.
        env: The environment that it was trained on, from `gymnasium.make(ENV_ID, ...)`. It gives
            the observation, the order of nodes and links, the group and the weights. If a wrapper
            of yours rescaled the observations, do that inside `module`.
        out: The policy file to write, by convention with the ending `.m4mr`.
        trained_by: `reinforcement`, `imitation`, `supervised`, or several joined by ` and `.
            Reports repeat it as your statement.

    Returns:
        The policy's manifest.

    Raises:
        InputError: If `env` is another environment, or the module does not give each action a
            finite score, or gives other scores once converted to ONNX.

    Example:
        >>> import gymnasium, torch
        >>> import rllib_m4mr as m4mr
        >>> env = gymnasium.make(m4mr.ENV_ID, flat=True)
        >>> module = torch.nn.Linear(env.observation_space.shape[0], env.action_space.n)
        >>> m4mr.export_module(module, env, "linear.m4mr").observation
        'matrices'
    """
    check_training_kind(trained_by)
    from rllib_m4mr.export.modules import convert_module

    policy = convert_module(module, env, trained_by)
    write_atomically(out, policy.to_bytes())
    return policy.manifest
