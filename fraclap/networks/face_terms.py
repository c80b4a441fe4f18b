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
_POWERS = 1, 3, 6  # Of the soft minima of the distances.
_LEAST_DISTANCE = 1e-12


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

    input_count, pooled_count, count_a_face = 9, 6, 2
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
        offsets = (points - torch.from_numpy(domain.midpoint)) / domain.size
        self.depth.fill_(1)
        self.depth.fill_(self._distances(offsets).amin(dim=1).median())

    def forward(self, offsets: Tensor) -> Tensor:
        distances, least, nearness = self._nearness(offsets)
        columns = [nearness.pow(power).sum(dim=1).pow(-1 / power) for power in _POWERS]
        inverse_squares = distances.pow(-2)
        for length, root in zip(_LENGTHS, _ROOTS, strict=True):
            # A product of boundary layers, one a face, over the single layer that w already stands for.
            logs = torch.log1p(length**2 * inverse_squares).sum(dim=1) - torch.log1p((length / least) ** 2)
            columns += [(-logs / (2 * root)).exp(), (distances * (-1 / length)).exp().sum(dim=1)]
        return torch.stack(columns, dim=1)

    def candidates(self, offsets: Tensor, singly: bool) -> list[Tensor]:
        """Returns sums that tell the faces along the diagonal from those against it, and each face's own."""
        distances, _, nearness = self._nearness(offsets)
        ones = offsets.new_ones(1, offsets.shape[1])
        layers = [(distances * (-1 / length)).exp() for length in _LENGTHS]
        squares = nearness.square()
        signs = self._along_normals(ones).T
        pooled = [each @ signs for each in (nearness, squares, squares.square(), *layers)]
        return [torch.cat(pooled, dim=1), *([squares, layers[1]] if singly else [])]

    def _along_normals(self, vectors: Tensor) -> Tensor:
        return torch.cat([vectors, -vectors], dim=1) if self.is_box else vectors @ self.normals.T

    def _distances(self, offsets: Tensor) -> Tensor:
        return ((self.bounds - self._along_normals(offsets)) / self.depth).clamp(min=_LEAST_DISTANCE)

    def _nearness(self, offsets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the distances in depths, their soft minimum, and its ratio to each."""
        distances = self._distances(offsets)
        least = distances.pow(-2).sum(dim=1).rsqrt()
        return distances, least, least[:, None] / distances
