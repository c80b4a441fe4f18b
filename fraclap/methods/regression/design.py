"""Settles the network and the training that the user leaves open, and scales a new network to its data."""

import dataclasses
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from fraclap.analysis.potential import typical_exit_time
from fraclap.analysis.sides import varying_data
from fraclap.analysis.symmetry import Directions
from fraclap.analysis.times import with_drawn_times
from fraclap.errors import InputError
from fraclap.geometry.shapes.box import Box
from fraclap.methods.regression.rounds import Rows
from fraclap.methods.regression.sizes import has_many_directions
from fraclap.methods.regression.targets import TargetRounds
from fraclap.networks.base import Surrogate
from fraclap.networks.face_terms import face_count
from fraclap.networks.local_terms import SourceTerms
from fraclap.networks.own import OwnNetwork
from fraclap.networks.perceptrons import BoundaryAwareNetwork, Perceptron, PlainNetwork, widened
from fraclap.numerics.streams import Purpose, stream_key
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, is_plain
from fraclap.problems.terms import Potential, TimeDerivative
from fraclap.settings import Network, Trainer
from fraclap.storage.keys import Key

# The first width (steady; in time), the most, and its growth a round. Wider fits better, but is slower.
_WIDTH, _WIDTH_IN_TIME, _WIDEST, _WIDENING = 24, 32, 64, 1.3
# The most steps. The held-out loss usually stops Levenberg–Marquardt sooner.
_LM_STEPS, _ADAM_STEPS = 60, 4000
# Levenberg–Marquardt's cost grows as the square of the parameters, and its memory too.
_MOST_PARAMETERS, _MOST_UNASKED = 12_000, 3000
# The inputs that a fit in many dimensions may add, and the parameters at which its first width aims.
_PURSUED, _FIRST_PARAMETERS = 24, 1300
# Beyond this dimension, learned directions have so many parameters that they fit the noise.
_MOST_LEARNED = 256


class BuiltInDesign:
    """Plans one of fraclap's networks. `trainer` has no open step counts."""

    def __init__(self, source: TargetRounds, settings: Network, trainer: Trainer) -> None:
        self._problem, self.settings = source.problem, settings
        self.source, self._directions = source, source.context.directions(settings.use_symmetry)
        self._sites = source.sites if settings.boundary_aware else []
        self._site_shapes = [(len(site.centres), site.tangents is not None) for site in self._sites]
        self._timed = source.problem.T is not None
        self._rank, domain = self._directions.subspace.shape[1], source.problem.domain
        pursues = has_many_directions(self._directions) and trainer.lm_steps != 0
        self._pursued = _PURSUED * (pursues and settings.boundary_aware)
        count = face_count(domain) if self._pursued else 0
        self._faces = [count, isinstance(domain, Box)] if count else []
        width = _WIDTH_IN_TIME if self._timed else _WIDTH
        if count and not self._sites and _is_homogeneous(source.problem):
            # Only the faces shape u. Whatever else it needs of the coordinates, the pursuit finds.
            self._directions, width = Directions(np.zeros((domain.d, 0)), complete=True), width // 2
        while self._pursued and self._moved_parameters(width) > _FIRST_PARAMETERS and width > _WIDTH // 2:
            width -= 1
        self._first_width = settings.width or width
        self._generator = torch.Generator().manual_seed(stream_key(source.seed, Purpose.PLANNING, 1) >> 1)
        # Levenberg–Marquardt needs no warm start, but only Adam can learn directions that were not found.
        learns = not self._directions.complete and not (self._pursued and domain.d > _MOST_LEARNED)
        self.trainer = _completed(trainer, _LM_STEPS, needs_adam=learns)
        self.validates = bool(self.trainer.lm_steps)
        # Where u jumps, g is not its limit.
        self.uses_boundary = settings.boundary_aware and source.exponent > 0
        self.rate_falls = bool(self.trainer.lm_steps)
        if self.trainer.lm_steps:
            _refuse_too_many(self._parameter_count(self._first_width), "lower network.width or network.depth")

    @property
    def holds(self) -> bool:
        """Whether the targets are consistent with the symmetry that this design assumes."""
        return self.source.context.directions(self.settings.use_symmetry).subspace.shape[1] == self._rank

    @property
    def reduction(self) -> str:
        is_used = self.settings.boundary_aware and self._directions.subspace.shape[1] == self._rank
        return self._directions.description if is_used else "none"

    @torch.no_grad()
    def first(self, rows: Rows) -> Surrogate:
        widths, activation = self._widths(self._first_width), self.settings.activation
        if not self.settings.boundary_aware:
            plain = PlainNetwork(widths, activation)
            plain.initialise(self._generator)
            plain.sources = SourceTerms.of(self._problem)
            return plain
        network = BoundaryAwareNetwork(
            widths, activation, self._problem.d, self._site_shapes, self._timed, self._faces, self._pursued
        )
        network.initialise(self._generator)
        network.sources, network.particular = SourceTerms.of(self._problem), self.source.particular_term()
        for terms, site in zip(network.site_terms, self._sites, strict=True):
            terms.fill(site, self._problem.domain.midpoint, self._problem.domain.size)
        network.exponent.fill_(self.source.exponent)
        return _scaled(network, self.source.store.walks.problem, self._directions, rows)

    def grown(self, network: Surrogate) -> Surrogate:
        """Returns the network for a further round of targets: a wider one, unless the width is set."""
        assert isinstance(network, Perceptron)
        width = self.settings.width or min(round(_WIDENING * network.widths[1]), _WIDEST)
        width = width if self._parameter_count(width) <= _MOST_PARAMETERS else network.widths[1]
        return widened(network, width, self._problem.d, self._generator)

    @property
    def fitted_parameters(self) -> int:
        """The parameters that a step of the first fit moves, typically."""
        return self._moved_parameters(self._first_width)

    def _moved_parameters(self, width: int) -> int:
        return self._parameter_count(width) - width * (2 * self._pursued // 3)

    def _widths(self, width: int) -> list[int]:
        hidden = [width] * self.settings.depth
        if not self.settings.boundary_aware:
            return [self._problem.d + self._timed, *hidden, 1]
        inputs, outputs = BoundaryAwareNetwork.fixed_counts(self._site_shapes, self._timed, self._faces)
        inputs += self._directions.subspace.shape[1] + self._pursued
        return [inputs, *hidden, outputs + (not self.source.has_flat_exterior)]

    def _parameter_count(self, width: int) -> int:
        return sum((before + 1) * after for before, after in pairwise(self._widths(width)))


class OwnDesign:
    """Plans the training of a user's network: Adam, then Levenberg–Marquardt if it is small and can be."""

    validates = rate_falls = holds = True
    reduction = "none"
    uses_boundary = False

    def __init__(self, source: TargetRounds, network: OwnNetwork, trainer: Trainer) -> None:
        self.source, self._network, self.settings = source, network, Key(repr(network.module), repr(network))
        if not network.parameter_count:
            raise InputError(f"the network {network.name} has no parameters to train")
        network.sources, self.fitted_parameters = SourceTerms.of(source.problem), network.parameter_count
        obstacle = _obstacle_to_linearising(network, source.problem)
        fits = network.parameter_count <= _MOST_UNASKED and not obstacle
        self.trainer = _completed(trainer, _LM_STEPS if fits else 0, needs_adam=True)
        if self.trainer.lm_steps:
            _refuse_too_many(network.parameter_count, "make it smaller")
            if obstacle:
                raise InputError(
                    "Levenberg–Marquardt needs torch.func to work on the network: "
                    f"set trainer.lm_steps=0 ({obstacle})"
                )

    def first(self, rows: Rows) -> Surrogate:
        return self._network

    def grown(self, network: Surrogate) -> Surrogate:
        return network


def _is_homogeneous(problem: Problem) -> bool:
    """Tells whether the equation and its data single out no place and no direction."""
    is_isotropic = is_plain(problem, Potential, TimeDerivative)
    return is_isotropic and not (problem.sources or any(varying_data(problem)))


def _completed(trainer: Trainer, lm_steps: int, needs_adam: bool) -> Trainer:
    lm_steps = lm_steps if trainer.lm_steps is None else trainer.lm_steps
    adam_steps = _ADAM_STEPS if needs_adam or not lm_steps else 0
    adam_steps = adam_steps if trainer.adam_steps is None else trainer.adam_steps
    return dataclasses.replace(trainer, adam_steps=adam_steps, lm_steps=lm_steps)


def _refuse_too_many(parameters: int, remedy: str) -> None:
    if parameters > _MOST_PARAMETERS:
        raise InputError(
            f"the network has {parameters:,} parameters, and Levenberg–Marquardt takes "
            f"{_MOST_PARAMETERS:,} at most: {remedy}, or set trainer.lm_steps=0"
        )


def _obstacle_to_linearising(network: OwnNetwork, problem: Problem) -> str | None:
    """Tries the network on a few points, so that one which cannot run at all fails before the walks."""
    points = problem.domain.sample_interior(5, np.random.default_rng(0))
    places = with_drawn_times(problem, points, np.random.default_rng(0))
    x, w = (torch.from_numpy(values) for values in (places, problem.domain.boundary_factor(points)))
    inputs, cutoffs = network.eval().encode(x.to(network.scale.device), w.to(network.scale.device))
    network.scaled_output(inputs, cutoffs)
    try:
        network.linearised(inputs, cutoffs).rows(slice(2))
    except (InputError, RuntimeError) as error:
        return str(error).partition("\n")[0]
    return None


def _scaled(network: BoundaryAwareNetwork, problem: Problem, directions: Directions, rows: Rows) -> Surrogate:
    network.projection.copy_(torch.from_numpy(directions.subspace))
    network.learn_directions(not directions.complete)
    network.midpoint.copy_(torch.from_numpy(problem.domain.midpoint))
    network.size.fill_(problem.domain.size)
    if network.time:
        network.time.scales.copy_(
            torch.tensor([problem.T, problem.beta, typical_exit_time(problem)], dtype=torch.float64)
        )
    if network.faces:
        network.faces.fill(problem.domain, rows.x[rows.w > 0, : problem.d])
    inputs, cutoffs = network.features(rows.x, rows.w)
    network.input_mean.copy_(inputs.mean(dim=0))
    network.input_spread.copy_(_or_one(inputs.std(dim=0, correction=0)))
    roots = (rows.weight / rows.weight.max()).sqrt()
    spreads = torch.stack([_or_one(_root_mean_square(roots * cutoff), 1e-100) for cutoff in cutoffs.T])
    network.gate_spread.copy_(spreads.reshape(network.gate_spread.shape))
    learned = rows.target - network.known(rows.x)
    if isinstance(problem.g, Constant) and not problem.sources:
        network.offset.fill_(problem.g.value)
    else:
        network.offset.fill_((roots**2 * learned).mean() / (roots**2).mean())
    # Zero where the targets are constant, which makes the network exactly that constant.
    network.scale.copy_(_root_mean_square(roots * (learned - network.offset)))
    return network


def _root_mean_square(values: Tensor) -> Tensor:
    largest = _or_one(values.abs().max(), 0)
    return largest * (values / largest).square().mean().sqrt()


def _or_one(spread: Tensor, negligible: float = 1e-12) -> Tensor:
    return torch.where(spread > negligible, spread, 1)
