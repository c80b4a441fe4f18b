"""The surface of the solid that a mesh fills or bounds, as triangles, without the faces where parts meet."""

import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from fraclap.checks import Array, describe_point
from fraclap.errors import FraclapWarning
from fraclap.files.grids.grid import Grid, Indices
from fraclap.files.grids.selection import Choice, selected
from fraclap.files.grids.welding import (
    components,
    distinct,
    edges_of,
    reach_of,
    repeats,
    seam_width,
    set_keys,
    welded,
    with_hanging_nodes,
)
from fraclap.files.text import TableError

# The least cosine between the normals of faces that lie in one plane.
_PARALLEL = 0.999
# A triangle with less than this share of a face's area has its corners in line.
_SLIVER = 1e-6


def surface_triangles(grid: Grid, group: Choice = None) -> tuple[Array, Indices]:
    """Returns the nodes and triangles of the solid cells' boundary, or if there are none, of the faces."""
    dimension, points, blocks = selected(grid, group, 3)
    if points.shape[1] < 3 or not np.ptp(points, axis=0).all():
        raise TableError("this mesh is damaged, or flat. For a flat one, use Polygon or domain=polygon")
    listed, outward = _free_faces(points, blocks) if dimension == 3 else (blocks, blocks)
    if dimension < 2 or not (faces := _by_length(outward)):
        raise TableError("this mesh has no faces: it is damaged, or holds only nodes and lines")
    # Stored work is keyed on the triangles' order, so that of a mesh without seams must not change.
    listed = _sorted(_by_length(listed)) if dimension == 3 else faces
    given, width = _triangles(points, listed), seam_width(grid, points)
    if dimension == 2 and _is_closed(given):
        faces = [_outward(points, given)]
    triangles = _sewn(points, faces, reach := reach_of(points, faces, width))
    # Rounding also splits the pole of a sphere into nodes with short edges between them.
    if not _is_closed(triangles) and _is_closed(
        collapsed := _sewn(points, faces, np.full_like(reach, width))
    ):
        triangles = collapsed
    if dimension == 2 and len(triangles) < len(given):
        # A whole shell that faces both ways may be a body or an interface, so it is left to be refused.
        shells = components(len(points), edges := edges_of(welded(points, faces, reach)))
        triangles = triangles if np.isin(shells[edges], shells[triangles]).all() else triangles[:0]
    if len(triangles) and len(contacts := _contacts(points, triangles, width)):
        more, cut = _without_contacts(points, triangles, contacts, width)
        if len(cut) and _is_closed(cut := _sewn(more, [cut], reach_of(more, [cut], width))):
            return more, cut
        where = describe_point(points[triangles[contacts[0]]].mean(axis=0))
        message = f"parts of the mesh touch at {where}, and a slit may stay there: give them common nodes"
        warnings.warn(message, FraclapWarning, stacklevel=2)
    if _is_closed(given) and (len(triangles) == len(given) or not _is_closed(triangles)):
        return points, given
    return points, triangles if len(triangles) else given


def _is_closed(triangles: Indices) -> bool:
    return len(triangles) > 0 and bool((repeats(edges_of([triangles])) == 2).all())


def _normals(points: Array, faces: Indices) -> Array:
    """Returns each face's normal, as long as twice its area."""
    sides = points[faces[:, 1:]] - points[faces[:, :1]]
    return np.cross(sides[:, :-1], sides[:, 1:]).sum(axis=1)


def _turned(faces: Indices, is_wrong: Any) -> Indices:
    return np.where(is_wrong[:, None], np.roll(faces[:, ::-1], 1, axis=1), faces)


def _free_faces(points: Array, blocks: list[Indices]) -> tuple[list[Indices], list[Indices]]:
    """Returns the faces that only one solid cell has: as it lists them, and facing out of it."""
    blocks = distinct(blocks)
    keys = [set_keys(block.reshape(-1, block.shape[2])).reshape(block.shape[:2]) for block in blocks]
    # A cell that rounding has flattened has one face twice, and bounds nothing with it.
    keys = [np.where((own[:, :, None] == own[:, None]).sum(axis=2) > 1, 0, own) for own in keys]
    known, counts = np.unique(np.concatenate([each.ravel() for each in keys]), return_counts=True)
    listed, turned = [], []
    for block, own in zip(blocks, keys, strict=True):
        cell, side = np.nonzero(counts[np.searchsorted(known, own)] == 1)
        listed.append(faces := block[cell, side])
        outward = points[faces].mean(axis=1) - points[block[cell]].mean(axis=(1, 2))
        turned.append(_turned(faces, np.einsum("ij,ij->i", _normals(points, faces), outward) < 0))
    return listed, turned


def _sorted(blocks: list[Indices]) -> list[Indices]:
    """Returns the faces in the order of their lengths, and then of their sets of nodes."""
    blocks = sorted(blocks, key=lambda block: block.shape[1])
    return [block[np.lexsort(np.sort(block, axis=1).T[::-1])] for block in blocks]


def _outward(points: Array, triangles: Indices) -> Indices:
    """Returns a closed surface with the normals of each shell pointing out of that shell."""
    import igl

    triangles, shells = igl.bfs_orient(triangles)
    volumes = np.bincount(shells.ravel(), np.linalg.det(points[triangles] - points.mean(axis=0)))
    return _turned(triangles, volumes[shells.ravel()] < 0)


def _by_length(blocks: list[Indices]) -> list[Indices]:
    """Returns faces without repeated nodes. Tecplot and ANSYS write wedges as bricks with such faces."""
    found = defaultdict(list)
    for block in blocks:
        is_new = block != np.roll(block, 1, axis=1)
        lengths = is_new.sum(axis=1)
        for length in np.unique(lengths[lengths > 2]):
            found[length].append(block[is_new & (lengths == length)[:, None]].reshape(-1, length))
    return [np.vstack(each) for each in found.values()]


def _sewn(points: Array, faces: list[Indices], reach: Array) -> Indices:
    """Returns triangles for the faces, with seams closed. Two that face each other are inside, and go."""
    kept = []
    for block in _by_length(welded(points, faces, reach)):
        # Which way round a face goes shows in the two neighbours of its least node.
        least, rows = block.argmin(axis=1), np.arange(len(block))
        turns = np.sign(block[rows, least - 1] - block[rows, (least + 1) % block.shape[1]])
        _, firsts, twins = np.unique(set_keys(block), return_index=True, return_inverse=True)
        kept.append(block[np.sort(firsts[np.abs(np.bincount(twins, turns)) == np.bincount(twins)])])
    triangles = _triangles(points, kept)
    if not len(triangles) or _is_closed(triangles):
        return triangles
    return _triangles(points, with_hanging_nodes(points, [triangles], reach), may_fan=False)


def _contacts(points: Array, triangles: Indices, width: float) -> Indices:
    """Returns the triangles that another one faces across a seam, the largest first."""
    import igl

    normals, corners = _normals(points, triangles), points[triangles] - points.mean(axis=0)
    areas = np.linalg.norm(normals, axis=1)
    normals /= np.maximum(areas, np.finfo(float).tiny)[:, None]
    # With all triangles drawn back, the one nearest to a point just before a triangle is the one facing it.
    drawn_back, centres = (corners - width * normals[:, None]).reshape(-1, 3), corners.mean(axis=1)
    soup = np.arange(len(drawn_back)).reshape(-1, 3)
    others = igl.point_mesh_squared_distance(centres + width * normals, drawn_back, soup)[1]
    gaps = np.abs(np.einsum("ij,ij->i", centres - corners[others, 0], normals[others]))
    reach = reach_of(points, [triangles], width)[triangles].min(axis=1)
    # Rounding may have turned a sliver over.
    is_wide = areas > 4 * width * np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    is_opposed = np.einsum("ij,ij->i", normals, normals[others]) < -_PARALLEL
    rows = np.flatnonzero(is_wide & is_opposed & (gaps <= reach))
    rows = np.union1d(rows, others[rows])
    return rows[np.argsort(-areas[rows])]


def _without_contacts(
    points: Array, triangles: Indices, contacts: Indices, width: float
) -> tuple[Array, Indices]:
    """Returns nodes and triangles without the areas that, in the planes of `contacts`, face both ways."""
    from fraclap.files.grids.flat import covered

    normals, corners = _normals(points, triangles), points[triangles]
    areas, reach = np.linalg.norm(normals, axis=1), reach_of(points, [triangles], width)
    is_kept, pieces, nodes = np.ones(len(triangles), bool), [], list(points)
    for seed in (seed for seed in contacts if is_kept[seed]):
        normal, longest = normals[seed] / areas[seed], np.linalg.norm(np.ptp(corners[seed], axis=0))
        rows = np.flatnonzero(is_kept & (np.abs(normals @ normal) > _PARALLEL * areas))
        offsets = corners[rows] - corners[seed, 0]
        # Rounding tilts the seed's plane, which tells more the further one goes.
        slack = reach[triangles[rows]] * (1 + np.linalg.norm(offsets, axis=2) * longest / areas[seed])
        rows = rows[(np.abs(offsets @ normal) <= slack).all(axis=1)]
        is_front, axis = normals[rows] @ normal > 0, np.abs(normal).argmax()
        if is_front.all() or not is_front.any():
            continue
        is_kept[rows], used, flat = False, np.unique(triangles[rows]), np.delete(points, axis, axis=1)
        rings = with_hanging_nodes(points, [triangles[rows]], reach, on_any_edge=True)
        signs = [_normals(points, block) @ normal for block in rings]
        front, back = (
            covered(flat, [block[side * sign > 0] for block, sign in zip(rings, signs, strict=True)])
            for side in (1, -1)
        )
        centre, known = points[used].mean(axis=0), dict(zip(map(tuple, flat[used]), used, strict=True))
        slopes = np.linalg.lstsq(flat[used] - flat[used].mean(axis=0), points[used] - centre)[0]
        for shape, facing in ((front - back, normal), (back - front, -normal)):
            for corner in map(tuple, (cut := _delaunay(shape)).reshape(-1, 2)):
                # The rims of the two sides may cross between their nodes.
                if known.setdefault(corner, len(nodes)) == len(nodes):
                    nodes.append(centre + (corner - np.delete(centre, axis)) @ slopes)
            pieces.append(_numbered(cut, known, facing))
    return np.array(nodes), np.vstack([triangles[is_kept], *pieces])


def _triangles(points: Array, blocks: list[Indices], may_fan: bool = True) -> Indices:
    """Returns triangles for the faces: a fan without folds or slivers, or else constrained Delaunay ones."""
    import shapely

    found = [np.zeros((0, 3), np.int64)]
    for faces in blocks:
        fans = faces[:, [(0, k, k + 1) for k in range(1, faces.shape[1] - 1)]]
        areas = _normals(points, fans.reshape(-1, 3)).reshape(fans.shape)
        normals = areas.sum(axis=1)
        least = np.einsum("fki,fi->fk", areas, normals).min(axis=1, initial=np.inf)
        is_fan = (may_fan & (least > _SLIVER * (normals**2).sum(axis=1))) | (faces.shape[1] == 3)
        found.append(fans[is_fan].reshape(-1, 3))
        for face, normal in zip(faces[~is_fan], normals[~is_fan], strict=True):
            flat = np.delete(points[face], np.abs(normal).argmax(), axis=1)
            # A face with a hole is written as one ring, which runs along a bridge and back.
            shape = shapely.make_valid(shapely.Polygon(flat), method="structure", keep_collapsed=False)
            nodes = dict(zip(map(tuple, flat), face, strict=True))
            try:
                found.append(_numbered(_delaunay(shape), nodes, normal))
            except KeyError:
                raise TableError(f"the face at {describe_point(points[face[0]])} crosses itself") from None
    return np.vstack(found)


def _delaunay(shape: Any) -> Array:
    import shapely

    return shapely.get_coordinates(shapely.constrained_delaunay_triangles(shape)).reshape(-1, 4, 2)[:, :3]


def _numbered(corners: Array, nodes: dict[Any, Any], normal: Array) -> Indices:
    """Returns triangles, seen along the main axis of the `normal`, by their nodes and facing that way."""
    triangles = np.array([nodes[tuple(corner)] for corner in corners.reshape(-1, 2)], np.int64).reshape(-1, 3)
    axis, areas = np.abs(normal).argmax(), np.linalg.det(corners[:, 1:] - corners[:, :1])
    return np.where(areas[:, None] * (-1) ** axis * normal[axis] < 0, triangles[:, ::-1], triangles)
