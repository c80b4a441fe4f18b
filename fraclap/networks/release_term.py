"""The releases that a network's problem was relieved of, kept in its state so that all files hold them."""

import numpy as np
import torch
from torch import Tensor, nn

from fraclap.checks import order, positive_number, time_order
from fraclap.problems.releases import Release, Releases


class ReleaseTerm(nn.Module):
    """Holds U. Its state has a row for each release: the location, mass, width, rate, α, β, T and size.

    An intensity κ ≠ 1 adds the row (κ, 0, …, 0). It is no buffer, which a cast to single precision rounds.
    """

    def __init__(self, releases: Releases) -> None:
        super().__init__()
        self.releases = releases

    def get_extra_state(self) -> Tensor:
        U = self.releases
        rows = [[*part.location, *part[1:], U.alpha, U.beta, U.T, U.size] for part in U.parts]
        rows += [[U.intensity, *np.zeros(len(row) - 1)] for row in rows[:1] if U.intensity != 1]
        return torch.tensor(rows, dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        rows = state.cpu().numpy().astype(np.float64)
        rows, intensity = (rows, 1.0) if rows[-1, -1] else (rows[:-1], float(rows[-1, 0]))
        alpha, beta, T, size = rows[0, -4:].tolist()
        self.releases = Releases(
            tuple(Release(row[:-7], *row[-7:-4].tolist()) for row in rows),
            order(alpha),
            time_order(beta),
            positive_number("T", T),
            positive_number("size", size),
            positive_number("intensity", intensity),
        )
