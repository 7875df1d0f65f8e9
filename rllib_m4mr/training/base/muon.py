"""The Muon optimizer, for a model's hidden weight matrices, with Adam for its other parameters.

Muon keeps a momentum of each matrix's gradient, and steps along the nearest matrix whose singular
values are all about 1. A few directions dominate the gradient of a layer whose inputs are as
correlated as ours, and this lets the others learn just as fast. The Newton-Schulz iteration finds
that matrix in O(rows² × columns) for each step, with the shorter side as the rows.

`torch.optim.Muon` is the same method, and the source of the constants here. But it iterates in
bfloat16, which takes about ten times as long on a CPU that has no instructions for that.
"""

import inspect
import math
from collections.abc import Iterable
from typing import Any

import torch

MOMENTUM = 0.95
NEWTON_SCHULZ_COEFFICIENTS = (3.4445, -4.7750, 2.0315)
NEWTON_SCHULZ_STEPS = 4  # One fewer than PyTorch's, which learned no better on the paper's network.
# The root mean square of a typical Adam step, for a learning rate of 1. Muon's steps are scaled to
# it, so that one learning rate serves both.
ADAM_STEP_RMS = 0.2


def orthogonalise(matrix: torch.Tensor) -> torch.Tensor:
    """Returns a matrix with the same singular vectors, and singular values moved towards 1."""
    rows, columns = matrix.shape
    if rows > columns:
        return orthogonalise(matrix.T).T
    linear, cubic, quintic = NEWTON_SCHULZ_COEFFICIENTS
    result = matrix / matrix.norm().clamp(min=1e-12)  # The iteration needs singular values <= 1.
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = result @ result.T
        polynomial = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        result = torch.addmm(result, polynomial, result, beta=linear)
    return result


class MuonWithAdam(torch.optim.Adam):
    """One optimizer that steps some matrices by Muon, and all other parameters by fused Adam.

    A matrix's momentum is stored under Adam's name for it, so checkpoints treat the two alike.

    Args:
        parameters: Every parameter to optimize.
        matrices: Those of them that Muon steps. With none, this is plain Adam.
        lr: The learning rate of both.
        eps: Adam's epsilon.
        weight_decay: Each step shrinks every parameter by the share `lr` × `weight_decay`.
    """

    # PyTorch wraps these to hide them from its compiler, which the wrapper imports on its first
    # call. Nothing is compiled here, and that import is a third of a trial's start-up.
    add_param_group = inspect.unwrap(torch.optim.Adam.add_param_group)
    zero_grad = inspect.unwrap(torch.optim.Adam.zero_grad)
    state_dict = inspect.unwrap(torch.optim.Adam.state_dict)
    load_state_dict = inspect.unwrap(torch.optim.Adam.load_state_dict)

    def __init__(
        self,
        parameters: Iterable[torch.nn.Parameter],
        matrices: Iterable[torch.nn.Parameter],
        lr: float,
        eps: float = 1e-8,
        weight_decay: float = 0.0,
    ) -> None:
        super().__init__(
            parameters,
            lr,
            eps=eps,
            weight_decay=weight_decay,
            decoupled_weight_decay=True,
            fused=True,
        )
        self._matrices = list(matrices)
        (group,) = self.param_groups
        matrix_ids = {id(matrix) for matrix in self._matrices}
        self._others = [values for values in group["params"] if id(values) not in matrix_ids]

    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """Updates every parameter that has a gradient. It takes no closure."""
        with torch.no_grad():
            for matrix in self._matrices:
                if matrix.grad is not None:
                    self._step_matrix(matrix, matrix.grad)
            if others := [values for values in self._others if values.grad is not None]:
                self._step_by_adam(others)

    def _step_matrix(self, matrix: torch.Tensor, gradient: torch.Tensor) -> None:
        (settings,) = self.param_groups
        state = self._state_of(matrix, "exp_avg")
        state["step"] += 1
        momentum = state["exp_avg"].lerp_(gradient, 1 - MOMENTUM)
        nesterov_direction = gradient.lerp(momentum, MOMENTUM).flatten(1)
        step_size = settings["lr"] * ADAM_STEP_RMS * math.sqrt(max(nesterov_direction.shape))
        matrix.mul_(1 - settings["lr"] * settings["weight_decay"])
        matrix.sub_(orthogonalise(nesterov_direction).view_as(matrix), alpha=step_size)

    def _step_by_adam(self, parameters: list[Any]) -> None:
        """Calls Adam's fused kernel. On a small model, `Adam.step` takes longer to get to it."""
        (settings,) = self.param_groups
        states = [self._state_of(values, "exp_avg", "exp_avg_sq") for values in parameters]
        step_counts = [state["step"] for state in states]
        torch._foreach_add_(step_counts, 1)
        beta1, beta2 = settings["betas"]
        torch._fused_adamw_(
            parameters,
            [values.grad for values in parameters],
            [state["exp_avg"] for state in states],
            [state["exp_avg_sq"] for state in states],
            [],  # AMSGrad's maxima
            step_counts,
            lr=settings["lr"],
            beta1=beta1,
            beta2=beta2,
            weight_decay=settings["weight_decay"],
            eps=settings["eps"],
            amsgrad=False,
            maximize=False,
        )

    def _state_of(self, parameter: torch.Tensor, *moments: str) -> dict[str, torch.Tensor]:
        state = self.state[parameter]
        if not state:
            state["step"] = torch.zeros((), device=parameter.device)
            state.update({name: torch.zeros_like(parameter) for name in moments})
        return state
