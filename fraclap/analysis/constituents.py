"""Importance densities for data that stand out all over a hole or a part of the domain, in any dimension."""

from collections.abc import Callable

import numpy as np

from fraclap.analysis.band import Band
from fraclap.analysis.excess import Excess, Part, Uniform
from fraclap.analysis.shells import Shells
from fraclap.analysis.sides import Side
from fraclap.checks import Array
from fraclap.geometry.domain import Domain

# A density is of use if so many of so many draws meet the excess in the shape.
_FEWEST_HITS, _DRAWS = 4, 4096


def density_on(
    shape: Domain, side: Side, band: Band, hits: Array, log_measure: Callable[[Array], Array]
) -> Part | None:
    """Returns the better of a uniform density and a radial one that covers the `hits`, or None."""
    centres = np.array([shape.midpoint, hits.mean(axis=0)])
    centre, reach = (
        centres[shape.signed_distance(centres).argmin()],
        np.linalg.norm(shape.upper - shape.lower),
    )
    parts: list[Part] = [
        Uniform(shape.lower, shape.upper, float(log_measure(hits).max())),
        Shells(centre, float(reach), 0.0, 1e-3 * shape.size, log_measure),
    ]

    def draws_that_hit(part: Part) -> int:
        if not np.isfinite(part.log_height(hits)).all():
            return 0
        return int(shape.contains(Excess(band, [part]).sample(side, _DRAWS)[0]).sum())

    counts = list(map(draws_that_hit, parts))
    return parts[np.argmax(counts)] if max(counts) >= _FEWEST_HITS else None
