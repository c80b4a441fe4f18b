"""Chooses the enrichments for the vertices of a mesh of few faces, and for a network of thin parts."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fraclap.bases.enrichments import Enrichment, Global, Patch, Shaped, Vertex
from fraclap.geometry.creases import crease_vertices
from fraclap.geometry.domain import Domain

# The degrees at a vertex, by whether it has a re-entrant edge, and the most functions for all vertices.
_VERTEX_DEGREES, _VERTEX_FUNCTIONS = {False: (1, 2, 3, 3), True: (2, 3, 4, 4)}, 1600
_VERTEX_RADIUS = 1.2  # Over the distance to the third nearest vertex.
# Of a network's two `Shaped` enrichments, the degrees in the coordinates and in the shape variables.
_SHAPE_DEGREES = (0, 4), (2, 2)
_PATCH_DEGREE, _JUNCTION_FUNCTIONS = 3, 2600  # The latter is the most for all junctions.


def vertex_enrichments(domain: Domain, exponent: float, scale: float) -> list[Enrichment]:
    """Returns about `scale` times the default functions for the vertices. Many get lower degrees."""
    places, are_reentrant = crease_vertices(domain)
    centres = (places - domain.midpoint) / domain.size
    radii = np.minimum(_VERTEX_RADIUS * KDTree(centres).query(centres, [4])[0][:, 0], 2)
    for share in scale**0.2 * np.linspace(1, 0, 13):
        found: list[Enrichment] = []
        for centre, radius, is_reentrant in zip(centres, radii, are_reentrant, strict=True):
            degrees = [int(share * degree) for degree in _VERTEX_DEGREES[bool(is_reentrant)]]
            if any(degrees):
                found.append(Vertex(centre.tolist(), float(radius), degrees, exponent))
        if sum(len(each.orders()) for each in found) <= scale * _VERTEX_FUNCTIONS:
            break
    return found


def network_enrichments(domain: Domain, frame: Global, scale: float) -> list[Enrichment]:
    """Returns about `scale` times the default functions of the shape variables, and patches at junctions."""
    found: list[Enrichment] = []
    for usual in _SHAPE_DEGREES:
        wide, near = (round(degree * min(scale, 1) ** 0.2) for degree in usual)
        degrees = [wide] * domain.d + [near] * domain._shape_variables
        found.append(Shaped(**vars(replace(frame, degrees=degrees))))
    room = scale * _JUNCTION_FUNCTIONS
    for centre, radius in domain._junctions:
        place = ((centre - domain.midpoint) / domain.size).tolist()
        patch = Patch(place, radius / domain.size, _PATCH_DEGREE, frame.power, frame.deepest)
        if (room := room - len(patch.orders())) < 0:
            break
        found.append(patch)
    return found
