"""Extra inputs and cut-off functions for a network, at the places and times where u changes fast."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from fraclap.analysis.sites import Site
from fraclap.operators.riesz.operator import Riesz
from fraclap.problems.problem import Problem

_ROWS_AT_ONCE = 2048  # Bounds the memory of the offsets from all centres.


class SiteTerms(nn.Module):
    """Network inputs, and a cut-off function for one more output, from the distance ρ to a site's centres.

    The inputs are log ρ, and at a jump of g also the angles about it. Lengths are in domain sizes.
    """

    centres: Tensor
    softness: Tensor
    masses: Tensor
    spans: Tensor
    tangents: Tensor
    exponent: Tensor

    def __init__(self, count: int, is_jump: bool, d: int) -> None:
        super().__init__()
        self.count, self.is_jump = count, is_jump
        shapes = {
            "centres": (count, d),
            "softness": (count,),
            "masses": (count,),
            "spans": (count, d),
            "tangents": (count, d),
            "exponent": (),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def fill(self, site: Site, midpoint: Any, size: float) -> None:
        self.centres.copy_(torch.from_numpy((site.centres - midpoint) / size))
        self.softness.copy_(torch.from_numpy(site.softness / size))
        self.masses.copy_(torch.from_numpy(site.masses))
        self.exponent.fill_(site.exponent)
        if site.spans is not None:
            self.spans.copy_(torch.from_numpy(site.spans / size))
        if site.tangents is not None:
            self.tangents.copy_(torch.from_numpy(site.tangents))

    def forward(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the inputs, and the factor of w^{α/2} in the cut-off, or at a jump, log ρ."""
        parts = list(map(self._terms, x.split(_ROWS_AT_ONCE), w.split(_ROWS_AT_ONCE)))
        return torch.cat([inputs for inputs, _ in parts]), torch.cat([term for _, term in parts])

    def _terms(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        offsets = x[:, None] - self.centres
        lengths = self.spans.square().sum(dim=1)
        feet = ((offsets * self.spans).sum(dim=2) / (lengths + 1e-30)).clamp(-1, 1)
        logs = (
            (offsets - feet[:, :, None] * self.spans).square().sum(dim=2) + self.softness.square()
        ).log() / 2
        # A mean, since a soft minimum would ripple where segments overlap.
        nearness = torch.softmax(-6 * logs, dim=1)
        log_distance = (nearness * logs).sum(dim=1)
        # Bounded below, so that a pole's infinitely many scales do not crowd the others.
        level = torch.logaddexp(log_distance, torch.full_like(log_distance, math.log(1e-5)))
        if self.is_jump:
            along = ((offsets * self.tangents).sum(dim=2) * (-logs).exp() * nearness).sum(dim=1)
            return torch.stack([level, along, w * (-log_distance).exp()], dim=1), log_distance
        logs = (offsets.square().sum(dim=2) + self.softness.square() + 2 * lengths).log() / 2
        # Near an exponent of 0, the power's place is taken by the logarithm.
        is_small = self.exponent.abs() < 0.25
        safe = torch.where(self.exponent == 0, 1e-9, self.exponent)
        powers = torch.where(is_small, torch.expm1(safe * logs) / safe, (self.exponent * logs).exp())
        return level[:, None], powers @ self.masses


class SourceTerms(nn.Module):
    """The sum of the point sources' fundamental solutions, which a network then need not learn."""

    locations: Tensor
    strengths: Tensor
    alpha: Tensor
    size: Tensor
    beta: Tensor
    intensity: Tensor

    def __init__(self, count: int, d: int, timed: bool, is_scaled: bool) -> None:
        super().__init__()
        for name, shape in {
            "locations": (count, d),
            "strengths": (count,),
            "alpha": (),
            "size": (),
            **({"beta": ()} if timed else {}),
            **({"intensity": ()} if is_scaled else {}),
        }.items():
            self.register_buffer(name, torch.ones(shape, dtype=torch.float64))

    @classmethod
    def of(cls, problem: Problem) -> "SourceTerms | None":
        if not problem.sources:
            return None
        terms = cls(len(problem.sources), problem.d, bool(problem.time), problem.operator.intensity != 1)
        for row, source in enumerate(problem.sources):
            terms.locations[row] = torch.from_numpy(source.location.copy())
            terms.strengths[row] = source.strength
        terms.alpha.fill_(problem.operator.order)
        if problem.time:
            terms.beta.fill_(problem.beta)
        if problem.operator.intensity != 1:
            terms.intensity.fill_(problem.operator.intensity)
        terms.size.fill_(problem.domain.size)
        return terms

    def forward(self, x: Tensor) -> Tensor:
        """Returns the sum. In time, a term is scaled by (t^β / (t^β + mean exit time at its distance))²."""
        d, size, intensity = self.locations.shape[1], float(self.size), float(getattr(self, "intensity", 1))
        operator, x = Riesz().of_order(float(self.alpha), d, intensity), x.to(self.locations.dtype)
        logs = ((x[:, None, :d] - self.locations) / size).square().sum(dim=2).log() / 2
        terms = operator.fundamental_solution(torch, logs, size)
        if x.shape[1] > d:
            age = x[:, d:] ** self.beta
            terms = terms * (age / (age + operator.mean_exit_time((2 * logs).exp() * size**2) + 1e-300)) ** 2
        return terms @ self.strengths


class TimeTerms(nn.Module):
    """Network inputs for time, and a cut-off that is 1 at t = 0 and has a boundary layer of width t^{β/α}.

    `scales` holds T, β, and a typical mean exit time.
    """

    input_count = 3
    scales: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("scales", torch.ones(3, dtype=torch.float64))

    def forward(self, t: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the inputs and the cut-off, given `factor` = w^{α/2}."""
        T, beta, exit_time = self.scales
        age = t**beta / exit_time
        layer = factor / (factor**2 + age + 1e-30).sqrt()
        return torch.stack([t / T, 1 / (1 + age), layer], dim=1), layer
