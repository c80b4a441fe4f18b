"""A new network, with its inputs and its output scaled to the data."""

import torch
from torch import Tensor

from fraclap.problems.problem import Constant, Problem
from fraclap.surrogate.networks.perceptrons import BoundaryAwareNetwork, GatedPerceptron, PlainNetwork
from fraclap.surrogate.networks.symmetry import Directions
from fraclap.surrogate.settings import Network
from fraclap.surrogate.targets.data_module import Rows


def layer_widths(problem: Problem, settings: Network, width: int, directions: Directions) -> list[int]:
    if not settings.boundary_aware:
        return [problem.d, *[width] * settings.depth, 1]
    return [
        directions.basis.shape[1] + 2,
        *[width] * settings.depth,
        1 if isinstance(problem.g, Constant) else 2,
    ]


@torch.no_grad()
def new_network(
    problem: Problem,
    settings: Network,
    widths: list[int],
    directions: Directions,
    rows: Rows,
    generator: torch.Generator,
) -> GatedPerceptron:
    if not settings.boundary_aware:
        plain = PlainNetwork(widths, settings.activation)
        plain.initialise(generator)
        return plain
    network = BoundaryAwareNetwork(widths, settings.activation, problem.d)
    network.initialise(generator)
    network.projection.copy_(torch.from_numpy(directions.basis)).requires_grad_(not directions.complete)
    network.square_projection.requires_grad_(not directions.complete)
    network.midpoint.copy_(torch.from_numpy(problem.domain.midpoint))
    network.size.fill_(problem.domain.size)
    network.exponent.fill_(problem.alpha / 2)
    features = network.features(rows.x, rows.w)
    network.input_mean.copy_(features.mean(dim=0))
    network.input_spread.copy_(_or_one(features.std(dim=0, correction=0)))
    network.gate_spread.copy_(_or_one(_root_mean_square(rows.w**network.exponent)))
    network.offset.fill_(problem.g.value if isinstance(problem.g, Constant) else rows.target.mean())
    # Zero where the targets are constant, which makes the network exactly that constant.
    network.scale.copy_(_root_mean_square(rows.target - network.offset))
    return network


def _root_mean_square(values: Tensor) -> Tensor:
    largest = _or_one(values.abs().max(), 0)
    return largest * (values / largest).square().mean().sqrt()


def _or_one(spread: Tensor, negligible: float = 1e-12) -> Tensor:
    return torch.where(spread > negligible, spread, 1)
