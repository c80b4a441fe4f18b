"""Network inputs from the distances to a polyhedron's faces, which do not grow in number with the faces.

In many dimensions every point is near several faces, and it matters more how near they are than which they
are. So the inputs are sums over the faces, at a few length scales.
"""

import torch
from torch import Tensor, nn

from fraclap.geometry.domain import Domain
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.polytope import Polyhedron

# Each face costs a few logarithms a point, and unless it is a box's, a product with its normal.
_MOST_FACES = 1000
# The lengths, in typical depths, over which a face is felt; the root that keeps each product from vanishing.
_LENGTHS, _ROOTS = (1, 3, 9), (1, 2, 4)
_LEAST_DISTANCE = 1e-12
_PROBES = 2048  # The points that give the typical depth.


def face_count(domain: Domain) -> int:
    """Counts the faces that a network is told of, which is 0 unless the domain is a polyhedron."""
    if isinstance(domain, Box):
        return 2 * domain.d
    count = len(domain._half_spaces()[1]) if isinstance(domain, Polyhedron) else 0
    return count if count <= _MOST_FACES else 0


class FaceTerms(nn.Module):
    """Inputs from the distances to `count` faces. A box's normals are the axes, and are not stored.

    Lengths are in domain sizes, from the midpoint. `depth` is the typical distance to the nearest face.
    """

    input_count, pooled_count, count_a_face = 10, 6, 2
    normals: Tensor
    bounds: Tensor
    depth: Tensor

    def __init__(self, count: int, is_box: bool, d: int) -> None:
        super().__init__()
        self.count, self.is_box = count, is_box
        for name, shape in {"normals": (0 if is_box else count, d), "bounds": (count,), "depth": ()}.items():
            self.register_buffer(name, torch.ones(shape, dtype=torch.float64))

    def fill(self, domain: Domain, points: Tensor) -> None:
        assert isinstance(domain, Polyhedron)
        normals, bounds = domain._half_spaces()
        self.normals.copy_(torch.from_numpy(normals[: len(self.normals)]))
        self.bounds.copy_(torch.from_numpy(bounds / domain.size))
        offsets = (points[:_PROBES] - torch.from_numpy(domain.midpoint)) / domain.size
        self.depth.fill_(1)
        self.depth.fill_(self._distances(offsets).amin(dim=1).median())

    def forward(self, offsets: Tensor, singly: bool) -> list[Tensor]:
        """Returns the inputs, of which the first is log(1 + depth / typical depth), and candidates for more.

        Those are sums that tell the faces along the diagonal from those against it, and each face's own.
        """
        distances = self._distances(offsets)
        inverse_squares = distances.pow(-2)
        total = inverse_squares.sum(dim=1)
        # The soft minimum of the distances, over each: squared, and to its first and fourth power.
        squares = inverse_squares / total[:, None]
        ratios, fourths = squares.sqrt(), squares.square()
        powers = (ratios, 1), (ratios * squares, 3), (squares * fourths, 6)
        columns = [total.rsqrt().log1p(), *(each.sum(dim=1) ** (-1 / power) for each, power in powers)]
        layers = [(distances * (-1 / length)).exp() for length in _LENGTHS]
        for length, root, layer in zip(_LENGTHS, _ROOTS, layers, strict=True):
            # A product of boundary layers, one a face, over the single layer that w already stands for.
            logs = torch.log1p(length**2 * inverse_squares).sum(dim=1) - torch.log1p(length**2 * total)
            columns += [(-logs / (2 * root)).exp(), layer.sum(dim=1)]
        signs = self._along_normals(offsets.new_ones(1, offsets.shape[1])).T
        pooled = torch.cat([each @ signs for each in (ratios, squares, fourths, *layers)], dim=1)
        return [torch.stack(columns, dim=1), pooled, *([squares, layers[1]] if singly else [])]

    def _along_normals(self, vectors: Tensor) -> Tensor:
        return torch.cat([vectors, -vectors], dim=1) if self.is_box else vectors @ self.normals.T

    def _distances(self, offsets: Tensor) -> Tensor:
        """Returns the distance from each face, in depths."""
        return ((self.bounds - self._along_normals(offsets)) / self.depth).clamp(min=_LEAST_DISTANCE)
