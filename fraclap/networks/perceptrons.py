"""The built-in networks for regression: perceptrons whose outputs are multiplied by cut-off functions."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor, nn

from fraclap.networks.base import Linearisation, Surrogate
from fraclap.networks.face_terms import FaceTerms
from fraclap.networks.local_terms import SiteTerms, TimeTerms
from fraclap.networks.pursuit import Pursuit
from fraclap.networks.relevance import Relevance

ACTIVATIONS = {"tanh": torch.tanh, "sin": torch.sin, "relu": torch.relu}
# The powers of the coordinates that are candidates for inputs: summed over the axes, and singly.
_POOLED_POWERS, _SINGLE_POWERS = 4, 3
# Beyond so many candidates, only the sums are tried.
_MOST_CANDIDATES = 400
_ROWS_AT_ONCE = 2048  # Bounds the memory of the distances from all faces.


class Perceptron(Surrogate):
    """A perceptron whose `widths` run from the inputs to the outputs."""

    def __init__(self, widths: list[int], activation: str, dtype: torch.dtype) -> None:
        super().__init__(dtype)
        self.widths, self.activation = widths, activation
        self.weights = nn.ParameterList(
            torch.zeros(after, before, dtype=dtype) for before, after in pairwise(widths)
        )
        self.biases = nn.ParameterList(torch.zeros(after, dtype=dtype) for after in widths[1:])

    def initialise(self, generator: torch.Generator) -> None:
        raise NotImplementedError

    def scaled_output(
        self, inputs: Tensor, cutoffs: Tensor, trace: list[tuple[Tensor, Tensor]] | None = None
    ) -> Tensor:
        """Runs the layers. `trace` receives each one's input, and its output before the activation."""
        hidden = inputs
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                hidden = ACTIVATIONS[self.activation](hidden)
            linear = nn.functional.linear(hidden, weight[:, : hidden.shape[1]], bias)
            if trace is not None:
                trace.append((hidden, linear))
            hidden = linear
        return (hidden * cutoffs).sum(dim=1)

    def fitted_parameters(self) -> list[Tensor]:
        return [parameter for layer in zip(self.weights, self.biases, strict=True) for parameter in layer]

    def sensitivities(self, inputs: Tensor, cutoffs: Tensor) -> tuple[Tensor, list[tuple[Tensor, Tensor]]]:
        """Returns the outputs, and for each layer its input and their slopes in its linear part."""
        trace: list[tuple[Tensor, Tensor]] = []
        outputs = self.scaled_output(inputs, cutoffs, trace)
        slopes = torch.autograd.grad(outputs.sum(), [linear for _, linear in trace])
        return outputs.detach(), list(zip((hidden.detach() for hidden, _ in trace), slopes, strict=True))

    def linearised(self, inputs: Tensor, cutoffs: Tensor) -> Linearisation:
        """Linearises in one backward pass: a layer's block of a row of J is its sensitivity ⊗ its input."""
        outputs, layers = self.sensitivities(inputs, cutoffs)

        def rows(chosen: slice) -> Tensor:
            parts = []
            for layer in layers:
                hidden, sensitivity = (values[chosen].float() for values in layer)
                parts += [(sensitivity[:, :, None] * hidden[:, None, :]).flatten(1), sensitivity]
            return torch.cat(parts, dim=1)

        def pull_back(values: Tensor) -> Tensor:
            parts = []
            for hidden, sensitivity in layers:
                weighted = sensitivity * values[:, None]
                parts += [(weighted.T @ hidden).flatten(), weighted.sum(dim=0)]
            return torch.cat(parts)

        return Linearisation(outputs, rows, pull_back)

    def shape(self) -> dict[str, Any]:
        """Returns the arguments of `empty_network`, but for d."""
        is_aware = isinstance(self, BoundaryAwareNetwork)
        return {"boundary_aware": is_aware, "widths": self.widths, "activation": self.activation}


class PlainNetwork(Perceptron):
    """The paper's network: a perceptron of x, in single precision, initialised as Keras does."""

    def __init__(self, widths: list[int], activation: str) -> None:
        super().__init__(widths, activation, torch.float32)

    def encode(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        return x.to(self.dtype), x.new_ones((len(x), 1), dtype=self.dtype)

    def initialise(self, generator: torch.Generator) -> None:
        for weight in self.weights:
            nn.init.xavier_uniform_(weight, generator=generator)


class BoundaryAwareNetwork(Perceptron):
    """u = N₀ + w^{α/2} N₁, which behaves at the boundary like dist^{α/2}, as the solution does.

    N₀ and N₁ see a few maps of x, the squared distance from the domain's midpoint, and w. The maps are
    linear; where they are learned, they take the coordinates' squares too. For a constant g, N₀ is `offset`.
    Each of the `sites`, given as its number of centres and whether it is a jump, adds inputs and an output.
    So does time, if the network is `timed`. The last `pursued` inputs are found during the fit, which then
    has a `prior`. With those, a polyhedron's `faces` do so too: their number, and whether they are a box's.
    """

    midpoint: Tensor
    size: Tensor
    exponent: Tensor
    input_mean: Tensor
    input_spread: Tensor
    gate_spread: Tensor

    def __init__(
        self,
        widths: list[int],
        activation: str,
        d: int,
        sites: Sequence[Sequence[int]] = (),
        timed: bool = False,
        faces: Sequence[int] = (),
        pursued: int = 0,
    ) -> None:
        super().__init__(widths, activation, torch.float64)
        self.sites = nn.ModuleList(SiteTerms(count, bool(is_jump), d) for count, is_jump in sites)
        self.time = TimeTerms() if timed else None
        self.faces = FaceTerms(faces[0], bool(faces[1]), d) if faces else None
        given = widths[0] - pursued
        inputs, cutoffs = self.fixed_counts(sites, timed, faces)
        maps = given - inputs
        # Where the candidates start among the columns that are mixed, where the sums end, and the rest.
        self._starts = [1 + given, 1 + given + _POOLED_POWERS + FaceTerms.pooled_count * bool(faces)]
        single = _SINGLE_POWERS * d + (FaceTerms.count_a_face * faces[0] if faces else 0)
        self._starts += [self._starts[1] + single] * (single <= _MOST_CANDIDATES)
        self.pursuit = Pursuit(self._starts[-1], pursued) if pursued else None
        self.prior = Relevance(widths[0], len(widths) - 1) if pursued else None
        self.projection = nn.Parameter(torch.zeros(d, maps, dtype=self.dtype), requires_grad=False)
        self.square_projection = deepcopy(self.projection)
        shapes: dict[str, tuple[int, ...]] = {
            "midpoint": (d,),
            "input_mean": (given,),
            "input_spread": (given,),
        }
        shapes |= {
            "size": (),
            "exponent": (),
            "gate_spread": (cutoffs,) if cutoffs > 1 else (),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.ones(shape, dtype=self.dtype))

    @staticmethod
    def fixed_counts(sites: Sequence[Sequence[int]], timed: bool, faces: Sequence[int]) -> tuple[int, int]:
        """Counts the inputs besides the maps and the pursued ones, and the outputs besides N₀."""
        inputs = 2 + sum(3 if is_jump else 1 for _, is_jump in sites)
        inputs += TimeTerms.input_count * timed + FaceTerms.input_count * bool(faces)
        return inputs, 1 + len(sites) + timed + bool(faces)

    @property
    def site_terms(self) -> list[SiteTerms]:
        return [site for site in self.sites if isinstance(site, SiteTerms)]

    def shape(self) -> dict[str, Any]:
        sites = [[site.count, site.is_jump] for site in self.site_terms]
        optional = {
            "timed": bool(self.time),
            "faces": self.faces and [self.faces.count, self.faces.is_box],
            "pursued": self.pursuit and self.pursuit.capacity,
        }
        return super().shape() | {"sites": sites} | {key: value for key, value in optional.items() if value}

    def fitted_parameters(self) -> list[Tensor]:
        first, *others = super().fitted_parameters()
        if self.pursuit:
            first = first.detach()[:, : len(self.input_mean) + int(self.pursuit.count)]
        return [first, *others]

    def pursue(self, w: Tensor, inputs: Tensor, cutoffs: Tensor, targets: Tensor) -> bool:
        """Adds the inputs that the residuals ask for, with zero weights, and tells if there were any.

        w is `tabulated`.
        """
        if not self.pursuit:
            return False
        outputs, layers = self.sensitivities(inputs, cutoffs)
        with torch.no_grad():
            columns = self._columns(w, inputs[:, : len(self.input_mean)])
            return self.pursuit.extend(columns, self._starts, layers[0][1] * (outputs - targets)[:, None])

    def learn_directions(self, learns: bool) -> None:
        self.projection.requires_grad_(learns)
        self.square_projection.requires_grad_(learns)

    def tabulated(self, x: Tensor, w: Tensor) -> Tensor:
        """Appends the faces' inputs and the candidates for pursuit, unless w already has them."""
        if not self.pursuit or w.ndim > 1:
            return w
        singly, parts = len(self._starts) > 2, []
        for offsets in self._offsets(x).split(_ROWS_AT_ONCE):
            # In many dimensions a coordinate is far smaller than the domain's size.
            powers = list(accumulate([offsets * len(self.midpoint) ** 0.5] * _POOLED_POWERS, torch.mul))
            inputs, *of_faces = self.faces(offsets, singly) if self.faces else [offsets[:, :0]]
            sums = [each.sum(dim=1, keepdim=True) for each in powers]
            parts.append(torch.cat([inputs, *sums, *of_faces, *powers[: _SINGLE_POWERS * singly]], dim=1))
        return torch.cat([w[:, None], torch.cat(parts)], dim=1)

    def features(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the inputs, and the cut-offs that vanish on the boundary, both before their scaling."""
        offsets, table = self._offsets(x), self.tabulated(x, w)
        w = table[:, 0] if self.pursuit else w
        squares = offsets.square()
        maps = offsets @ self.projection + squares @ self.square_projection
        inputs, cutoffs = [maps, squares.sum(dim=1, keepdim=True), w[:, None]], [w**self.exponent]
        for site in self.site_terms:
            own_inputs, term = site(offsets, w)
            inputs.append(own_inputs)
            cutoffs.append(cutoffs[0] * ((-self.exponent * term).exp() if site.is_jump else term))
        if self.time:
            own_inputs, layer = self.time(x[:, -1], cutoffs[0])
            inputs.append(own_inputs)
            cutoffs.append(layer)
        if self.faces:
            inputs.append(table[:, 1 : 1 + FaceTerms.input_count])
            # Beyond the typical depth, an exit time grows like depth^α.
            cutoffs.append(cutoffs[0] * (self.exponent * table[:, 1]).exp())
        return torch.cat(inputs, dim=1), torch.stack(cutoffs, dim=1)

    def encode(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        inputs, cutoffs = self.features(x, w := self.tabulated(x, w))
        cutoffs = torch.cat([cutoffs / self.gate_spread, torch.ones_like(cutoffs[:, :1])], dim=1)
        inputs = (inputs - self.input_mean) / self.input_spread
        if self.pursuit and self.pursuit.count:
            inputs = torch.cat([inputs, self.pursuit(self._columns(w, inputs))], dim=1)
        return inputs, cutoffs[:, : self.widths[-1]]

    def _offsets(self, x: Tensor) -> Tensor:
        return (x[:, : len(self.midpoint)] - self.midpoint) / self.size

    def _columns(self, w: Tensor, inputs: Tensor) -> Tensor:
        """Returns what a pursued input mixes: 1, the given inputs, the summed candidates, the single ones."""
        candidates = w[:, self._starts[0] - self._starts[-1] :]
        return torch.cat([torch.ones_like(inputs[:, :1]), inputs, candidates], dim=1)

    @torch.no_grad()
    def initialise(self, generator: torch.Generator) -> None:
        for weight, bias in zip(self.weights, self.biases, strict=True):
            weight.normal_(0, weight.shape[1] ** -0.5, generator=generator)
            bias.normal_(0, 0.5, generator=generator)
        self.weights[0][:, len(self.input_mean) :] = 0
        self.weights[-1] *= 0.1
        self.biases[-1].zero_()


def empty_network(
    boundary_aware: bool, widths: list[int], activation: str, d: int, *terms: Any, **named_terms: Any
) -> Perceptron:
    """Builds a network of some `shape`. The terms are the further arguments of `BoundaryAwareNetwork`."""
    return (
        BoundaryAwareNetwork(widths, activation, d, *terms, **named_terms)
        if boundary_aware
        else PlainNetwork(widths, activation)
    )


@torch.no_grad()
def widened(network: Perceptron, width: int, d: int, generator: torch.Generator) -> Perceptron:
    """Returns a wider network for the same function: the new neurons do not yet feed the old ones."""
    widths = [network.widths[0], *[width] * (len(network.widths) - 2), network.widths[-1]]
    shape: dict[str, Any] = network.shape() | {"widths": widths}
    wider = empty_network(**shape, d=d)
    wider.make_room_for(network.state_dict())
    wider.initialise(generator)
    for old, new in zip(network.weights, wider.weights, strict=True):
        new[: len(old)] = 0
    for old, new in zip(network.state_dict().values(), wider.state_dict().values(), strict=True):
        new[tuple(slice(length) for length in old.shape)] = old
    for old, new in zip(network.parameters(), wider.parameters(), strict=True):
        new.requires_grad_(old.requires_grad)
    return wider
