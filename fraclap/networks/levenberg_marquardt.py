"""Levenberg–Marquardt with geodesic acceleration (Transtrum and Sethna)."""

from itertools import pairwise

import torch
from torch import Tensor

from fraclap.networks.base import Linearisation, Surrogate
from fraclap.networks.relevance import Relevance

FIRST_DAMPING = 1e-2  # Added to the diagonal of JᵀJ / n. More gives shorter, safer steps.
# The damping falls by the factor after a success, and rises by it after each of at most _TRIALS failures.
_LEAST_DAMPING, _DAMPING_FACTOR, _TRIALS = 1e-12, 3.0, 16
_PROBE = 0.1  # The finite difference for the second derivative, as a share of the step.
_ROWS_AT_ONCE = 1024  # Of J, which bounds its memory.
_GRAM_BANDS = 4  # JᵀJ is formed in so many bands of rows, which skips most of its upper triangle.


def levenberg_marquardt_step(
    network: Surrogate,
    inputs: Tensor,
    cutoffs: Tensor,
    targets: Tensor,
    damping: float,
    prior: Relevance | None = None,
) -> tuple[float, float | None]:
    """Takes a step on the mean of (scaled output − target)². Cut-offs and targets carry √(row's weight).

    A `prior` adds its penalty, and is updated. Returns the loss without that, and the next damping, which is
    None if no step could lower the loss.
    """
    parameters = network.fitted_parameters()
    start = torch.cat([parameter.detach().flatten() for parameter in parameters])
    linear = network.linearised(inputs, cutoffs)
    residuals = linear.outputs - targets

    def residuals_at(vector: Tensor) -> Tensor:
        for parameter, values in zip(parameters, vector.split([p.numel() for p in parameters]), strict=True):
            parameter.copy_(values.view_as(parameter))
        return network.scaled_output(inputs, cutoffs) - targets

    with torch.no_grad():
        gram, gradient = _gram(linear, len(start)), _pull_back(linear, residuals)
        loss, penalties = float(residuals.square().mean()), torch.zeros_like(gradient[:, 0])
        if prior is not None:
            # The loss stands for the noise's variance.
            penalties = prior.precisions[groups := prior.groups(parameters)] * loss / len(targets)
        diagonal, gradient = gram.diagonal() + penalties, gradient + (penalties * start)[:, None]
        for _ in range(_TRIALS):
            gram.diagonal().copy_(diagonal + damping)
            factor, failed = torch.linalg.cholesky_ex(gram)
            if not failed:
                step = -torch.cholesky_solve(gradient, factor)[:, 0].to(start.dtype)
                # The residuals' second derivative along the step bends it to follow a curved valley.
                bend = (
                    residuals_at(start + _PROBE * step) + residuals_at(start - _PROBE * step) - 2 * residuals
                )
                step -= 0.5 * torch.cholesky_solve(_pull_back(linear, bend / _PROBE**2), factor)[:, 0]
                trial_loss = float(residuals_at(start + step).square().mean())
                if trial_loss + float((penalties * ((start + step) ** 2 - start**2)).sum()) < loss:
                    if prior is not None:
                        variances = torch.cholesky_inverse(factor).diagonal()
                        prior.update(groups, start + step, 1 - (penalties + damping) * variances)
                    return trial_loss, max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
            damping *= _DAMPING_FACTOR
        residuals_at(start)
    return loss, None


def _pull_back(linear: Linearisation, values: Tensor) -> Tensor:
    """Returns Jᵀ values / n, as a column."""
    return linear.pull_back(values)[:, None].double() / len(values)


def _gram(linear: Linearisation, size: int) -> Tensor:
    """Returns the lower triangle of JᵀJ / n, which is all that Cholesky reads.

    It only steers the step, so its blocks are formed in single precision, three times as fast.
    """
    n = len(linear.outputs)
    gram = linear.outputs.new_zeros((size, size), dtype=torch.float64)
    bands = list(pairwise(size * band // _GRAM_BANDS for band in range(_GRAM_BANDS + 1)))
    for first in range(0, n, _ROWS_AT_ONCE):
        jacobian = linear.rows(slice(first, first + _ROWS_AT_ONCE))
        for top, bottom in bands:
            gram[top:bottom, :bottom] += jacobian[:, top:bottom].T @ jacobian[:, :bottom]
    return gram / n
