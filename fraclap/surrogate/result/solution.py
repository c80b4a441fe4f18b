"""A trained solution: its values, its gradient, and its file."""

import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike

from fraclap.checks import Array, Field, describe_point, point_array
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.problems.problem import FieldLike
from fraclap.surrogate import SOLUTION_FILE
from fraclap.surrogate.networks.perceptrons import BoundaryAwareNetwork, GatedPerceptron
from fraclap.surrogate.result.differentiable import SolutionModule
from fraclap.surrogate.result.error_interval import ErrorEstimate
from fraclap.surrogate.storage.solution_file import Stored, read_solution, write_solution

_COORDINATES_AT_ONCE = 2**20


@dataclass(frozen=True)
class History:
    """What a solution cost. M is the latest round's; P counts the points of all rounds.

    stopped_by: None without a tolerance, else "tolerance", "time_limit" or "heavy_tail".
    """

    M: int
    P: int
    parameters: int
    seconds_sampling: float
    seconds_training: float
    seconds_error: float
    shards_built: int
    shards_reused: int
    stopped_by: str | None


class Solution:
    """u anywhere in R^d: the network inside the domain, and g on its boundary and outside."""

    def __init__(
        self,
        network: GatedPerceptron,
        domain: Domain,
        alpha: float,
        g: Field,
        error: ErrorEstimate,
        history: History,
    ) -> None:
        self.domain, self.d, self.alpha, self.error, self.history = domain, domain.d, alpha, error, history
        self.boundary_aware = isinstance(network, BoundaryAwareNetwork)
        self._g = g
        self._module = SolutionModule(deepcopy(network).requires_grad_(False), domain, g)

    def __call__(self, points: ArrayLike) -> Array:
        """From shape (n, d) to (n,)."""
        return _in_chunks(self._module, point_array(points, self.d))

    def gradient(self, points: ArrayLike) -> Array:
        """Of shape (n, d), at points inside the domain. Towards the boundary it grows like dist^{α/2 − 1}."""
        points = point_array(points, self.d)
        outside = ~self.domain.contains(points)
        if outside.any():
            raise InputError(
                f"the gradient needs points inside the domain, got {describe_point(points[outside][0])}"
            )
        with torch.enable_grad():
            return _in_chunks(
                lambda x: torch.autograd.grad(self._module(x.requires_grad_()).sum(), x)[0], points
            )

    def as_torch(self) -> torch.nn.Module:
        """A frozen copy for use in other models, differentiable in its points of shape (n, d)."""
        return SolutionModule(deepcopy(self._module.network), self.domain, self._g)

    def network_values(self, points: ArrayLike) -> Array:
        """The bare network, also outside the domain, where the paper trains and plots it."""
        return network_values(self._module.network, self.domain, point_array(points, self.d))

    def save(self, path: str | os.PathLike[str]) -> None:
        """To exactly `path`, or into it if it is a folder."""
        facts = {"error": asdict(self.error), "history": asdict(self.history)}
        write_solution(_file(path), Stored(self._module.network, self.domain, self.alpha, self._g, facts))

    def __repr__(self) -> str:
        return (
            f"<Solution on a {type(self.domain).__name__}, d={self.d}, alpha={self.alpha:g}: "
            f"relative L2 error {self.error.rel_l2:.2g} (95%: {self.error.low:.2g} to {self.error.high:.2g})>"
        )


def load(path: str | os.PathLike[str], g: FieldLike | None = None, domain: Domain | None = None) -> Solution:
    """Reads a saved solution or a run's folder. No code is run.

    Python code is not stored, so pass `domain` if it involved a Python function or class, and `g` if it was a
    Python function. Without that `g`, the solution still works inside the domain.
    """
    stored = read_solution(_file(path), g, domain)
    try:
        error, history = ErrorEstimate(**stored.facts["error"]), History(**stored.facts["history"])
    except (KeyError, TypeError) as cause:
        raise InputError(f"{path} is not a whole fraclap solution ({cause})") from None
    return Solution(stored.network, stored.domain, stored.alpha, stored.g, error, history)


def network_values(network: GatedPerceptron, domain: Domain, points: Array) -> Array:
    with torch.no_grad():
        return _in_chunks(lambda x: network(x, torch.from_numpy(domain.boundary_factor(x.numpy()))), points)


def _in_chunks(function: Callable[[torch.Tensor], torch.Tensor], points: Array) -> Array:
    stride = _COORDINATES_AT_ONCE // max(points.shape[1], 64)
    chunks = (
        torch.from_numpy(points[first : first + stride].copy())
        for first in range(0, max(len(points), 1), stride)
    )
    return np.concatenate([function(chunk).detach().double().numpy() for chunk in chunks])


def _file(path: str | os.PathLike[str]) -> Path:
    return Path(path) / SOLUTION_FILE if Path(path).is_dir() else Path(path)
