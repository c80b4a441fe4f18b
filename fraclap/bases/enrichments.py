"""Enrichments: families of basis functions, each a weight function times Chebyshev polynomials of inputs.

Calling one returns the weight and the inputs, which lie in [−1, 1]. `xp` is NumPy or torch, and x has a row
for each of `coordinates`. The rows of `lengths` are the depth (a smooth distance from the boundary) and, if
needed, the distance from creases (a solid's edges), both in domain sizes, or the domain's shape variables.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.numerics import elementary

# Polynomials in ρ^_ROOT approximate the various powers of ρ that u has at a corner.
_ROOT = 0.3


@dataclass(frozen=True)
class Global:
    """Polynomials of `maps` @ x − `shifts` with Σ (order / degree)^`norm` ≤ 1, times depth^`power`."""

    maps: list[list[float]]
    shifts: list[float]
    degrees: list[int]
    norm: float
    power: float
    deepest: float

    support = None

    def orders(self) -> Indices:
        return _orders(self.degrees, self.norm)

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        inputs = [
            sum(factor * row for factor, row in zip(factors, x, strict=True) if factor) - shift
            for factors, shift in zip(self.maps, self.shifts, strict=True)
        ]
        return (lengths[0] / self.deepest) ** self.power, inputs


@dataclass(frozen=True)
class Creased(Global):
    """An enrichment for all edges of a solid, with two more inputs: about depth / ρ, and a root of ρ.

    ρ is the distance from the edges. The last two `degrees` are theirs, in a tensor product with the rest.
    """

    def orders(self) -> Indices:
        return _product(_orders(self.degrees[:-2], 1), _orders(self.degrees[-2:], self.norm))

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        depth, rho = lengths
        sine = depth / xp.sqrt(depth * depth + rho * rho)
        return sine**self.power, [*super().__call__(xp, x, lengths)[1], 2 * sine - 1, 2 * rho**_ROOT - 1]


@dataclass(frozen=True)
class Shaped(Global):
    """An enrichment for a network of thin parts, whose further inputs are the domain's shape variables.

    Their `degrees` follow those of the coordinates, in a tensor product with them.
    """

    def orders(self) -> Indices:
        return _product(
            _orders(self.degrees[: len(self.maps)], 1), _orders(self.degrees[len(self.maps) :], 1)
        )

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        weight, inputs = super().__call__(xp, x, lengths)
        return weight, [*inputs, *lengths[1:]]


@dataclass(frozen=True)
class Layered(Global):
    """An enrichment for boundary layers, with one more input, depth^`power`, of the last of `degrees`."""

    def orders(self) -> Indices:
        return _tensor_orders(self.degrees, self.norm)

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        root, inputs = super().__call__(xp, x, lengths)
        return root, [*inputs, 2 * root - 1]


@dataclass(frozen=True)
class Graded(Global):
    """An enrichment for the powers depth^(`power` + k × `root`): its last input is about depth^`root`.

    Beyond a boundary layer of that `width`, its weight levels off, and that input grows like log(depth).
    """

    root: float
    width: float = 1e60

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        depth, width = lengths[0] / self.deepest, self.width
        level = xp.log1p((depth / width) ** self.root) / math.log1p(width**-self.root)
        inputs = super().__call__(xp, x, lengths)[1]
        return (depth * (width + 1) / (width + depth)) ** self.power, [*inputs, 2 * level - 1]

    def depths(self, levels: Array) -> Array:
        """Returns the depths, over the `deepest`, at which the last input is 2 × `levels` − 1."""
        return self.width * np.expm1(levels * math.log1p(self.width**-self.root)) ** (1 / self.root)

    def orders(self) -> Indices:
        return _tensor_orders(self.degrees, self.norm)


@dataclass(frozen=True)
class Stretched(Global):
    """An enrichment for a narrow peak and its tails: each input z becomes asinh((z − `centre`) / `width`)."""

    centre: list[float]
    widths: list[float]

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        weight, inputs = super().__call__(xp, x, lengths)
        return weight, [
            (xp.arcsinh((z - centre) / width) - middle) / half
            for z, centre, width, middle, half in zip(
                inputs, self.centre, self.widths, *self.ranges.tolist(), strict=True
            )
        ]

    @property
    def ranges(self) -> Array:
        """The middles and the half-widths of the stretched inputs' ranges, as two rows."""
        low, high = np.arcsinh(([[-1], [1]] - np.array(self.centre)) / self.widths)
        return np.array([high + low, high - low]) / 2


@dataclass(frozen=True)
class Interface(Layered):
    """An enrichment for a jump of the data across ℓ = 0, where ℓ is the `quadric_level`.

    Its weight has the factor |ℓ|^`root`, with ℓ's sign if it `is_odd`. Its last input is |ℓ|^`root`.
    """

    quadric: list[list[float]]
    root: float
    is_odd: bool

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        (weight, inputs), level = Global.__call__(self, xp, x, lengths), quadric_level(self.quadric, x)
        size = (level * level + 1e-60) ** (self.root / 2)
        return weight * (_odd_power(xp, level, self.root) if self.is_odd else size), [*inputs, 2 * size - 1]


def quadric_level(quadric: list[list[float]], x: Any) -> Any:
    """Returns (1, x)ᵀ `quadric` (1, x)."""
    rows = [1, *x]
    return sum(
        factor * first * second
        for factors, first in zip(quadric, rows, strict=True)
        for factor, second in zip(factors, rows, strict=True)
        if factor
    )


def _odd_power(xp: Any, z: Any, power: float) -> Any:
    """Returns (sign(z) |z|^power − z) / (power − 1), which at a power of 1 is z log |z|."""
    excess = (power - 1) or 1e-12
    return z * xp.expm1(excess * xp.log(z * z + 1e-60) / 2) / excess


@dataclass(frozen=True)
class Polar:
    """An enrichment for a corner at `centre`: polynomials in a root of the distance ρ, times Fourier modes.

    The angle is taken from `heading`, and `warp` spreads the domain's wedge over most of a turn.
    The weight is depth^`power` / ρ^`cusp` times the cut-off (1 − ρ²)⁴, with lengths in units of `radius`.
    """

    centre: list[float]
    radius: float
    heading: float
    warp: float
    degrees: list[int]
    power: float
    cusp: float

    @property
    def support(self) -> tuple[list[float], float]:
        return self.centre, self.radius

    def orders(self) -> Indices:
        """Returns the orders in (sin θ, cos θ, root of ρ). Tₖ(cos θ) and sin θ Tₖ(cos θ) span the modes."""
        pairs = _orders(self.degrees[::-1], 2)
        odd = pairs[pairs[:, 0] > 0] - [1, 0]
        return np.vstack([np.insert(pairs, 0, 0, axis=1), np.insert(odd, 0, 1, axis=1)])

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        cutoff, *inputs = _polar_formula(xp.exp, xp.log, xp.sqrt)(x[0], x[1], lengths[0], self._numbers)
        return cutoff, inputs

    def at_columns(self, x: Array, lengths: Array, columns: Indices) -> tuple[Array, Array]:
        values = _polar_columns(x, lengths[0], columns, self._numbers)
        return values[0], values[1:]

    @property
    def _numbers(self) -> tuple[float, ...]:
        turn = math.cos(self.heading), math.sin(self.heading), self.warp, math.sqrt(1 - self.warp**2)
        return tuple(map(float, (*self.centre, 1 / self.radius, *turn, self.power, self.cusp)))


def _polar_formula(exp: Any, log: Any, sqrt: Any) -> Callable[..., Any]:
    """Returns the weight and the inputs as one function, for arrays or for the compiler."""

    def formula(first: Any, second: Any, depth: Any, numbers: Any) -> Any:
        left, bottom, zoom, cos, sin, warp, unwarp, power, cusp = numbers
        right, up = (first - left) * zoom, (second - bottom) * zoom
        square = right * right + up * up + 1e-60
        logs, rho = log(square) / 2, sqrt(square)
        along, across = cos * right + sin * up, cos * up - sin * right
        # A Möbius map of the circle.
        scale, fade = 1 / (rho - warp * along), (1 - square) * (1 - square)
        cutoff = fade * fade * exp(power * log(depth * zoom + 1e-300) - cusp * logs)
        return cutoff, unwarp * across * scale, (along - warp * rho) * scale, 2 * exp(_ROOT * logs) - 1

    return formula


_polar_values = elementary.inlined(_polar_formula(elementary.exp, elementary.log, np.sqrt))


@elementary.kernel
def _polar_columns(x: Array, depths: Array, columns: Indices, numbers: tuple[float, ...]) -> Array:
    first, second, depth = x[0][columns], x[1][columns], depths[columns]
    values = np.empty((4, len(columns)))
    cutoff, sine, cosine, root = values[0], values[1], values[2], values[3]
    for i in range(len(columns)):
        cutoff[i], sine[i], cosine[i], root[i] = _polar_values(first[i], second[i], depth[i], numbers)
    return values


@dataclass(frozen=True)
class Junction(Polar):
    """An enrichment for a point where an `Interface` meets another, or the boundary.

    Its weight has the factor sign(ℓ) |ℓ / ρ|^`root`.
    """

    quadric: list[list[float]]
    root: float

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        cutoff, inputs = super().__call__(xp, x, lengths)
        return cutoff * self._factor(xp, x), inputs

    def at_columns(self, x: Array, lengths: Array, columns: Indices) -> tuple[Array, Array]:
        cutoff, inputs = super().at_columns(x, lengths, columns)
        return cutoff * self._factor(np, x.take(columns, axis=1)), inputs

    def _factor(self, xp: Any, x: Any) -> Any:
        rho = xp.sqrt((x[0] - self.centre[0]) ** 2 + (x[1] - self.centre[1]) ** 2 + 1e-30)
        return _odd_power(xp, quadric_level(self.quadric, x) / rho, self.root)


@dataclass(frozen=True)
class Patch:
    """Polynomials on the ball of `radius` about `centre`, times depth^`power` and the cut-off (1 − r²)⁴."""

    centre: list[float]
    radius: float
    degree: int
    power: float
    deepest: float

    @property
    def support(self) -> tuple[list[float], float]:
        return self.centre, self.radius

    def orders(self) -> Indices:
        return _orders([self.degree] * len(self.centre), 1)

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        inputs = [(row - middle) / self.radius for row, middle in zip(x, self.centre, strict=True)]
        fade = (1 - sum(value * value for value in inputs)) ** 2
        return fade * fade * (lengths[0] / self.deepest) ** self.power, inputs

    def at_columns(self, x: Array, lengths: Array, columns: Indices) -> tuple[Array, Any]:
        return self(np, x.take(columns, axis=1), lengths.take(columns, axis=1))


@dataclass(frozen=True)
class Vertex:
    """An enrichment for a solid's vertex at `centre`, and for the edges that end there.

    With r the distance from the vertex and ρ that from the edges, the inputs are the direction's three
    components, of total degree `degrees`[0], and then about depth / ρ, a root of ρ / r, and a root of r.
    The weight is (depth / ρ)^`power` times the cut-off (1 − r²)⁴, with r in units of `radius`.
    """

    centre: list[float]
    radius: float
    degrees: list[int]
    power: float

    @property
    def support(self) -> tuple[list[float], float]:
        return self.centre, self.radius

    def orders(self) -> Indices:
        wide = _orders([self.degrees[0]] * 3, 1)
        # The direction's squares add up to 1.
        return _product(wide[wide[:, 0] < 2], _orders(self.degrees[1:], 1.5))

    def __call__(self, xp: Any, x: Any, lengths: Any) -> tuple[Any, list[Any]]:
        depth, rho = lengths
        offsets = [row - middle for row, middle in zip(x, self.centre, strict=True)]
        r = xp.sqrt(sum(each * each for each in offsets) + 1e-60)
        sine, fade = depth / xp.sqrt(depth * depth + rho * rho), (1 - (r / self.radius) ** 2) ** 2
        ratios = sine, (rho / xp.sqrt(rho * rho + r * r)) ** _ROOT, (r / self.radius) ** _ROOT
        inputs = [each / r for each in offsets] + [2 * each - 1 for each in ratios]
        return fade * fade * sine**self.power, inputs

    def at_columns(self, x: Array, lengths: Array, columns: Indices) -> tuple[Array, Any]:
        return self(np, x.take(columns, axis=1), lengths.take(columns, axis=1))


Enrichment = Global | Polar | Patch | Vertex
ENRICHMENTS: dict[str, type[Enrichment]] = {
    "Global": Global,
    "Creased": Creased,
    "Shaped": Shaped,
    "Layered": Layered,
    "Graded": Graded,
    "Stretched": Stretched,
    "Interface": Interface,
    "Polar": Polar,
    "Junction": Junction,
    "Patch": Patch,
    "Vertex": Vertex,
}
"""Each kind by the name that stored files give it."""


def coordinates(xp: Any, offsets: Any, subspace: Any) -> Any:
    """Returns the offsets' components in the subspace, then their squared distance from it, as rows."""
    if subspace is None:
        return offsets
    along = subspace.T @ offsets
    return xp.concatenate([along, ((offsets * offsets).sum(0) - (along * along).sum(0))[None]])


def _tensor_orders(degrees: list[int], norm: float) -> Indices:
    """Returns the `_orders` of all inputs but the last, each with every order of the last."""
    return _product(_orders(degrees[:-1], norm), np.arange(degrees[-1] + 1)[:, None])


def _product(first: Indices, second: Indices) -> Indices:
    """Returns each row of `first` followed by each row of `second`."""
    return np.hstack([np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))])


def _orders(degrees: list[int], norm: float) -> Indices:
    orders = np.argwhere(np.ones([degree + 1 for degree in degrees])).astype(np.int64)
    return orders[((orders / np.maximum(degrees, 0.5)) ** norm).sum(axis=1) <= 1 + 1e-9]
