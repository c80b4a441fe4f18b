"""What training and solutions need of a network."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fraclap.bases.particular.solution import ParticularSolution
from fraclap.checks import Array
from fraclap.geometry.domain import Domain
from fraclap.networks.local_terms import SourceTerms
from fraclap.networks.particular_term import ParticularTerm
from fraclap.networks.release_term import ReleaseTerm
from fraclap.networks.relevance import Relevance
from fraclap.problems.releases import Releases


class Linearisation(NamedTuple):
    """A network's outputs, and their Jacobian J in its `fitted_parameters`.

    `rows` gives some of J's rows, in single precision, and `pull_back` multiplies a vector by Jᵀ.
    """

    outputs: Tensor
    rows: Callable[[slice], Tensor]
    pull_back: Callable[[Tensor], Tensor]


class Surrogate(nn.Module):
    """A model u = `known`(x) + scale × Σⱼ cutoffⱼ × outputⱼ, of points x and their boundary factor w.

    In time, x has t as a last column. The model of a problem with `releases` leaves out their part of u.
    """

    name = "built-in"
    points_at_once = 4096
    has_lengths = False
    """Whether w has several columns."""
    offset: Tensor
    scale: Tensor

    def __init__(self, dtype: torch.dtype) -> None:
        super().__init__()
        self.register_buffer("offset", torch.zeros((), dtype=dtype))
        self.register_buffer("scale", torch.ones((), dtype=dtype))
        self.sources: SourceTerms | None = None
        self.particular: ParticularTerm | None = None
        self.release_term: ReleaseTerm | None = None
        self.prior: Relevance | None = None

    @property
    def releases(self) -> Releases:
        return Releases() if self.release_term is None else self.release_term.releases

    def leave_out(self, releases: Releases) -> None:
        self.release_term = ReleaseTerm(releases) if releases.parts else None

    @property
    def dtype(self) -> torch.dtype:
        return self.scale.dtype

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters() if parameter.requires_grad)

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        return self.known(x) + self.scale * self.scaled_output(*self.encode(x, w))

    def factor(self, domain: Domain, points: Array) -> Array:
        """Returns the w that this network takes."""
        return domain.boundary_factor(points)

    def factor_gradient(self, domain: Domain, points: Array) -> Array | None:
        """Returns ∇w, or None if it is left to differences."""
        return domain.boundary_factor_gradient(points)

    def compiled(self) -> Callable[[Array], Array] | None:
        """Returns a faster form for points inside the domain, if there is one."""
        return None

    def shape(self) -> dict[str, Any] | None:
        """Returns the architecture as JSON data, or None for a user's module."""
        return None

    def known(self, x: Tensor) -> Tensor:
        """Returns the part of u that is not learned: the offset, point sources, a particular solution."""
        return sum((term(x) for term in (self.sources, self.particular) if term is not None), self.offset)

    def make_room_for(self, state: dict[str, Tensor]) -> None:
        """Adds the terms for point sources, a particular solution and releases, if `state` has any."""
        if "particular.waves" in state:
            self.particular = ParticularTerm(
                state[f"particular.{name}"] for name in ParticularSolution._fields
            )
        if "sources.locations" in state:
            count, d = state["sources.locations"].shape
            self.sources = SourceTerms(count, d, "sources.beta" in state, "sources.intensity" in state)
        if (rows := state.get("release_term._extra_state")) is not None:
            self.release_term = ReleaseTerm(Releases())
            self.release_term.set_extra_state(rows)

    def tabulated(self, x: Tensor, w: Tensor) -> Tensor:
        """Returns w, with columns for any costly terms that no parameter changes. `encode` takes either."""
        return w

    def encode(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the inputs of `scaled_output`, and the cut-off functions that multiply its outputs."""
        raise NotImplementedError

    def scaled_output(self, inputs: Tensor, cutoffs: Tensor) -> Tensor:
        """Returns (u − known) / scale."""
        raise NotImplementedError

    def fitted_parameters(self) -> list[Tensor]:
        """Lists the parameters that Levenberg–Marquardt moves: those that `encode` does not use."""
        raise NotImplementedError

    def pursue(self, w: Tensor, inputs: Tensor, cutoffs: Tensor, targets: Tensor) -> bool:
        """Adds any inputs that the residuals ask for, and tells if there were some."""
        return False

    def linearised(self, inputs: Tensor, cutoffs: Tensor) -> Linearisation:
        raise NotImplementedError
