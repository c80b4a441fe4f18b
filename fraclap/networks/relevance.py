"""Automatic relevance determination: a prior on a perceptron's weights, whose widths the data decide."""

import torch
from torch import Tensor, nn

# The prior's standard deviation at first, and its least, from which an input can still come back.
_FIRST_SPREAD, _LEAST_SPREAD = 1.0, 1e-3
_GREATEST_CHANGE = 3.0  # Of a precision in one step.


class Relevance(nn.Module):
    """A normal prior with a precision for each input's weights, and one for each other weight or bias array.

    Inputs that the targets do not need get a high precision, and then no longer fit noise.
    """

    precisions: Tensor

    def __init__(self, inputs: int, layers: int) -> None:
        super().__init__()
        self.inputs = inputs
        first = torch.full((inputs + 2 * layers - 1,), _FIRST_SPREAD**-2, dtype=torch.float64)
        self.register_buffer("precisions", first)

    def groups(self, parameters: list[Tensor]) -> Tensor:
        """Numbers each parameter's precision, given the layers' weights and biases in turn."""
        neurons, inputs = parameters[0].shape
        others = [torch.full((each.numel(),), self.inputs + k) for k, each in enumerate(parameters[1:])]
        return torch.cat([torch.arange(inputs).repeat(neurons), *others]).to(self.precisions.device)

    def update(self, groups: Tensor, values: Tensor, determined: Tensor) -> None:
        """Moves the precisions towards the greatest evidence, by MacKay's fixed-point rule.

        `determined` is, for each parameter, the share of its value that the data decide and not the prior.
        """
        counts, squares = (
            torch.zeros_like(self.precisions).index_add_(0, groups, each) for each in (determined, values**2)
        )
        best = torch.where(squares > 0, counts / squares, self.precisions)
        best = best.clamp(self.precisions / _GREATEST_CHANGE, self.precisions * _GREATEST_CHANGE)
        self.precisions.copy_(best.clamp(max=_LEAST_SPREAD**-2))
