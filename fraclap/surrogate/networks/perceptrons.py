"""The networks. Each turns points and their boundary factor w into inputs and gates for one perceptron."""

from copy import deepcopy
from itertools import pairwise

import torch
from torch import Tensor, nn

ACTIVATIONS = {"tanh": torch.tanh, "sin": torch.sin, "relu": torch.relu}


class GatedPerceptron(nn.Module):
    """u = offset + scale × Σ gate_j × output_j. `widths` runs from the inputs to the outputs."""

    offset: Tensor
    scale: Tensor

    def __init__(self, widths: list[int], activation: str, dtype: torch.dtype) -> None:
        super().__init__()
        self.widths, self.activation, self.dtype = widths, activation, dtype
        self.weights = nn.ParameterList(
            torch.zeros(after, before, dtype=dtype) for before, after in pairwise(widths)
        )
        self.biases = nn.ParameterList(torch.zeros(after, dtype=dtype) for after in widths[1:])
        self.register_buffer("offset", torch.zeros((), dtype=dtype))
        self.register_buffer("scale", torch.ones((), dtype=dtype))

    def encode(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The perceptron's inputs, and the gates of its outputs."""
        raise NotImplementedError

    def initialise(self, generator: torch.Generator) -> None:
        raise NotImplementedError

    def scaled_output(
        self, inputs: Tensor, gates: Tensor, trace: list[tuple[Tensor, Tensor]] | None = None
    ) -> Tensor:
        """(u − offset) / scale. `trace` receives each layer's input and its output before the activation."""
        hidden = inputs
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                hidden = ACTIVATIONS[self.activation](hidden)
            linear = nn.functional.linear(hidden, weight, bias)
            if trace is not None:
                trace.append((hidden, linear))
            hidden = linear
        return (hidden * gates).sum(dim=1)

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        return self.offset + self.scale * self.scaled_output(*self.encode(x, w))

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters() if parameter.requires_grad)

    def layer_parameters(self) -> list[Tensor]:
        return [parameter for layer in zip(self.weights, self.biases, strict=True) for parameter in layer]


class PlainNetwork(GatedPerceptron):
    """The paper's network: a perceptron of x, in single precision, initialised as Keras does."""

    def __init__(self, widths: list[int], activation: str) -> None:
        super().__init__(widths, activation, torch.float32)

    def encode(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        return x.to(self.dtype), x.new_ones((len(x), 1), dtype=self.dtype)

    def initialise(self, generator: torch.Generator) -> None:
        for weight in self.weights:
            nn.init.xavier_uniform_(weight, generator=generator)


class BoundaryAwareNetwork(GatedPerceptron):
    """u = N₀ + w^{α/2} N₁, which leaves the boundary like dist^{α/2}, as the solution does.

    N₀ and N₁ see a few maps of x, the squared distance from the domain's midpoint, and w. The maps are
    linear; where they are learned, they take the coordinates' squares too. With one output, N₀ is `offset`.
    """

    midpoint: Tensor
    size: Tensor
    exponent: Tensor
    input_mean: Tensor
    input_spread: Tensor
    gate_spread: Tensor

    def __init__(self, widths: list[int], activation: str, d: int) -> None:
        super().__init__(widths, activation, torch.float64)
        self.projection = nn.Parameter(torch.zeros(d, widths[0] - 2, dtype=self.dtype), requires_grad=False)
        self.square_projection = deepcopy(self.projection)
        shapes = {"midpoint": (d,), "input_mean": (widths[0],), "input_spread": (widths[0],)}
        for name, shape in {**shapes, "size": (), "exponent": (), "gate_spread": ()}.items():
            self.register_buffer(name, torch.ones(shape, dtype=self.dtype))

    def features(self, x: Tensor, w: Tensor) -> Tensor:
        offsets = (x - self.midpoint) / self.size
        squares = offsets.square()
        maps = offsets @ self.projection + squares @ self.square_projection
        return torch.column_stack([maps, squares.sum(dim=1), w])

    def encode(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        gates = torch.column_stack([w**self.exponent / self.gate_spread, torch.ones_like(w)])
        return (self.features(x, w) - self.input_mean) / self.input_spread, gates[:, : self.widths[-1]]

    @torch.no_grad()
    def initialise(self, generator: torch.Generator) -> None:
        for weight, bias in zip(self.weights, self.biases, strict=True):
            weight.normal_(0, weight.shape[1] ** -0.5, generator=generator)
            bias.normal_(0, 0.5, generator=generator)
        self.weights[-1] *= 0.1
        self.biases[-1].zero_()


def empty_network(boundary_aware: bool, widths: list[int], activation: str, d: int) -> GatedPerceptron:
    return BoundaryAwareNetwork(widths, activation, d) if boundary_aware else PlainNetwork(widths, activation)


@torch.no_grad()
def widened(network: GatedPerceptron, width: int, d: int, generator: torch.Generator) -> GatedPerceptron:
    """The same function, with new units that nothing listens to yet."""
    widths = [network.widths[0], *[width] * (len(network.widths) - 2), network.widths[-1]]
    wider = empty_network(isinstance(network, BoundaryAwareNetwork), widths, network.activation, d)
    wider.initialise(generator)
    for old, new in zip(network.weights, wider.weights, strict=True):
        new[: len(old)] = 0
    for old, new in zip(network.state_dict().values(), wider.state_dict().values(), strict=True):
        new[tuple(slice(length) for length in old.shape)] = old
    for old, new in zip(network.parameters(), wider.parameters(), strict=True):
        new.requires_grad_(old.requires_grad)
    return wider
