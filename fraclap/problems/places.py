"""Places that a user names: poles, point sources and spots."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraclap.checks import Array, describe_point, finite_array, positive_number
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain

# The least distance of a pole or a point source from the boundary, in domain sizes.
_OFF_THE_BOUNDARY = 1e-6


class Pole:
    """A point near which the data grow like |x − location|^(−order): f inside the domain, g outside.

    Args:
        location: The point, which must lie off the boundary.
        order: Positive, and below d.
    """

    def __init__(self, location: ArrayLike, order: float) -> None:
        self.location = finite_array("a pole's location", location)
        self.order = positive_number("a pole's order", order)


class PointSource:
    """A term strength × δ(x − location) of f. With strength 1 and no other data, u is the Green function.

    As a problem's `initial`, alone or in a list, it is that mass released at the point at t = 0.

    Args:
        location: A point inside the domain.
        strength: A number of either sign.
    """

    def __init__(self, location: ArrayLike, strength: float = 1) -> None:
        self.location = finite_array("a source's location", location)
        if finite_array("a source's strength", strength).ndim:
            raise InputError(f"a source's strength must be a number, got {strength!r}")
        self.strength = float(strength)


@dataclass(frozen=True)
class PointMasses:
    """Initial data that are a sum of `sources`. As a field they are 0, since no sample could find them."""

    sources: tuple[PointSource, ...]

    def __call__(self, points: Array) -> Array:
        return np.zeros(len(points))

    def infinities(self, points: Array) -> Array:
        """Returns ±∞ at the sources, and 0 elsewhere."""
        masses = sum(each.strength * (points == each.location).all(axis=1) for each in self.sources)
        return np.where(masses, np.copysign(np.inf, masses), np.zeros(len(points)))

    def __repr__(self) -> str:
        return " + ".join(f"{each.strength:g} δ at {describe_point(each.location)}" for each in self.sources)


class Spot:
    """A ball that holds a narrow feature of f or g, which walks would seldom meet. It changes no value.

    Args:
        location: The ball's centre, inside the domain or outside. In high dimension, the feature's own.
        radius: Enough to hold the feature: for a Gaussian, (√d + 5) σ.
    """

    def __init__(self, location: ArrayLike, radius: float) -> None:
        self.location = finite_array("a spot's location", location)
        self.radius = positive_number("a spot's radius", radius)


def checked_poles(poles: Sequence[Pole], domain: Domain) -> tuple[Pole, ...]:
    for index, pole in enumerate(poles := checked_places("poles", poles, Pole, domain)):
        where = f"the pole at {describe_point(pole.location)}"
        if pole.order >= domain.d:
            raise InputError(f"{where} has order {pole.order}: data are integrable only below d = {domain.d}")
        if abs(depth_of(pole, domain)) < _OFF_THE_BOUNDARY * domain.size:
            raise InputError(f"{where} must lie off the boundary: inside the domain for f, outside for g")
        if any(np.array_equal(pole.location, other.location) for other in poles[:index]):
            raise InputError(f"{where} is declared twice")
    return tuple(poles)


def checked_initial(initial: Any, domain: Domain) -> Any:
    """Returns point sources, one or a list, as `PointMasses`, and other initial data as they are."""
    if isinstance(initial, PointMasses):
        initial = initial.sources
    listed = [initial] if isinstance(initial, PointSource | Mapping) else initial
    if not isinstance(listed, list | tuple) or not any(isinstance(s, PointSource | Mapping) for s in listed):
        return initial
    sources = checked_sources(listed, domain, "initial sources")
    return PointMasses(sources) if sources else 0.0


def checked_sources(
    sources: Sequence[PointSource], domain: Domain, name: str = "sources"
) -> tuple[PointSource, ...]:
    for source in (sources := checked_places(name, sources, PointSource, domain)):
        if depth_of(source, domain) < _OFF_THE_BOUNDARY * domain.size:
            where = describe_point(source.location)
            raise InputError(f"the source at {where} must lie inside the domain and off its boundary")
    return tuple(source for source in sources if source.strength)


def checked_places(name: str, places: Sequence[Any], kind: type, domain: Domain) -> tuple[Any, ...]:
    """Returns places of one kind. A config gives each as a dict of its arguments."""
    try:
        checked: list[Any] = [place if isinstance(place, kind) else kind(**place) for place in places[:]]
    except (TypeError, KeyError):
        other = list(inspect.signature(kind).parameters)[1]
        raise InputError(
            f"{name} must be a list of {kind.__name__}(location, ...), in a config like "
            f"[{{location:[0.5,0],{other}:1}}], got {places!r}"
        ) from None
    for place in checked:
        if place.location.shape != (domain.d,):
            one = name.split()[-1][:-1]
            raise InputError(f"a {one} needs d = {domain.d} coordinates, got shape {place.location.shape}")
    return tuple(checked)


def depth_of(place: Pole | PointSource | Spot, domain: Domain) -> float:
    return -float(domain.signed_distance(place.location[None])[0])
