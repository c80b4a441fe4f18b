"""Closes the seams of a mesh: joins nodes that differ only by rounding, and puts hanging nodes on edges."""

import warnings
from collections import defaultdict
from decimal import Decimal
from itertools import chain

import numpy as np

from fraclap.checks import Array, describe_point
from fraclap.errors import FraclapWarning
from fraclap.files.grids.grid import Grid, Indices

# Relative to the mesh's size: what generators leave of a zero, in double and in single precision.
_DOUBLE_NOISE, _SINGLE_NOISE = 1e-10, 2.5e-7
# A gap that is closed gets a note if it is wider than this share of the mesh's size.
_VISIBLE = 3e-5
# Two roundings of one point differ by a unit of the last place in each of three coordinates at most.
_UNITS = 1.8


def seam_width(grid: Grid, points: Array) -> float:
    """Returns how far apart the file's rounding can put two copies of a node, among these of its points."""
    spans = np.ptp(points, axis=0)
    rounding = max(_rounding(numbers, spans.max()) for numbers in grid.written or [points])
    noise = _DOUBLE_NOISE * spans.max() + 16 * np.finfo(float).eps * np.abs(points).max()
    # However few the digits, a thin mesh keeps its shape.
    return float(min(max(rounding, noise), 2e-2 * spans.min()))


def _rounding(numbers: Array, size: float) -> float:
    """Returns the width of a seam that the numbers' digits allow: 0 if they look exact, as 1.0001 does."""
    values = np.unique(np.abs(numbers))
    if not (values % 1).any() or values[-1] > np.finfo(np.float32).max:
        return 0
    values = values[:: -(len(values) // 20_000 + 1)]
    singles = values.astype(np.float32)
    # A library may have parsed short decimals in single precision.
    is_single = (singles == values).all()
    decimals = [Decimal(str(value)).normalize() for value in (singles if is_single else values) if value]
    figures = ["".join(map(str, each.as_tuple().digits)) for each in decimals]
    counts = np.array([len(each) for each in figures])
    units = 10.0 ** (np.array([each.adjusted() for each in decimals]) + 1 - counts)
    digits, unit = counts.max(), units[counts == counts.max()].max()
    is_single |= digits > 7 and (np.abs(singles - values)[values > 0] <= 0.51 * units).all()
    # The last digits of 1.66667 tell of rounding, and those of 1.00001, 0.99999 or 5/32 = 0.15625 do not.
    tails = {each[-3:] for each in figures if len(each) == digits > 3}
    tails = {tail for tail in tails if tail[:2] not in ("00", "99") and int(tail) % 125}
    is_sure = len(tails) >= 10
    is_rounded = is_sure or (digits > 4 and bool(tails)) or (digits > 5 and unit <= 1e-6 * size)
    unit = max(unit * is_rounded, float(np.spacing(singles[0])) * is_single)
    width = max(_UNITS * unit, _SINGLE_NOISE * size * (is_single or (is_rounded and digits <= 7)))
    # Far from the origin, a few exact numbers have as many digits as rounded ones.
    return width if is_sure else min(width, 1e-3 * size)


def edges_of(blocks: list[Indices]) -> Indices:
    """Returns the ends (n, 2) of the edges around the blocks' rows, without those that are one node."""
    edges = np.vstack([np.stack([each, np.roll(each, -1, axis=-1)], -1).reshape(-1, 2) for each in blocks])
    return edges[edges[:, 0] != edges[:, 1]]


def set_keys(rows: Indices) -> Indices:
    """Returns a 64-bit hash of the set of nodes in each row."""
    rows = np.sort(rows.reshape(len(rows), -1), axis=1)
    # The finaliser of SplitMix64.
    keys = rows.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return (keys * (np.diff(rows, axis=1, prepend=-1) > 0)).sum(axis=1).astype(np.int64)


def repeats(edges: Indices) -> Indices:
    """Returns how often each edge occurs, in either direction."""
    keys = edges.min(axis=1) * (edges.max(initial=0) + 1) + edges.max(axis=1)
    _, rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[rows]


def distinct(blocks: list[Indices]) -> list[Indices]:
    """Returns the blocks without the cells whose nodes an earlier cell has."""
    is_first = np.zeros(sum(map(len, blocks)), bool)
    is_first[np.unique(np.concatenate([set_keys(block) for block in blocks]), return_index=True)[1]] = True
    masks = np.split(is_first, np.cumsum([len(block) for block in blocks])[:-1])
    return [block[mask] for block, mask in zip(blocks, masks, strict=True) if mask.any()]


def reach_of(points: Array, blocks: list[Indices], width: float) -> Array:
    """Returns how far each node may move: a seam's `width`, but under half of its shortest edge."""
    edges, reach = edges_of(blocks), np.full(len(points), width)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    is_proper = lengths > min(width, _DOUBLE_NOISE * np.ptp(points, axis=0).max())
    np.minimum.at(reach, edges[is_proper], 0.45 * lengths[is_proper, None])
    return reach


def components(count: int, links: Indices) -> Indices:
    """Returns for each of `count` nodes the first one that a chain of links (n, 2) joins it to."""
    from scipy.sparse import coo_array, csgraph

    labels = csgraph.connected_components(coo_array((np.ones(len(links)), links.T), shape=(count, count)))[1]
    return np.unique(labels, return_index=True)[1][labels]


def welded(points: Array, blocks: list[Indices], reach: Array) -> list[Indices]:
    """Returns the blocks with the nodes joined that lie within each other's reach."""
    from scipy.spatial import KDTree

    used = np.unique(np.concatenate([block.ravel() for block in blocks]))
    pairs = used[KDTree(points[used]).query_pairs(reach[used].max(initial=0), output_type="ndarray")]
    gaps = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    is_seam = gaps <= reach[pairs].min(axis=1)
    _note_wide_seams(points, pairs[is_seam, 0], gaps[is_seam])
    firsts = components(len(points), pairs[is_seam])
    return [firsts[block] for block in blocks]


def with_hanging_nodes(
    points: Array, blocks: list[Indices], reach: Array, on_any_edge: bool = False
) -> list[Indices]:
    """Returns flat cells with the nodes added that lie on their edges: by default, on those of one cell."""
    from scipy.spatial import KDTree

    edges = edges_of(blocks)
    edges = edges if on_any_edge else edges[repeats(edges) == 1]
    nodes, (starts, ends) = np.unique(edges), points[edges.T]
    lengths = np.linalg.norm(ends - starts, axis=1)
    near = KDTree(points[nodes]).query_ball_point((starts + ends) / 2, lengths / 2)
    edge = np.repeat(np.arange(len(edges)), [len(each) for each in near])
    node = nodes[np.fromiter(chain.from_iterable(near), np.int64)]
    offsets, sides = points[node] - starts[edge], (ends - starts)[edge]
    shares = np.einsum("ij,ij->i", offsets, sides) / lengths[edge] ** 2
    gaps = np.linalg.norm(offsets - shares[:, None] * sides, axis=1)
    is_near = gaps <= np.minimum(reach[node], reach[edges[edge]].min(axis=1))
    rows = np.flatnonzero(is_near & (node[:, None] != edges[edge]).all(axis=1))
    _note_wide_seams(points, node[rows], gaps[rows])
    between: dict[tuple[int, ...], dict[int, None]] = defaultdict(dict)
    for row in rows[np.argsort(shares[rows])]:
        between[tuple(edges[edge[row]])][node[row]] = None
    kept, split = [], defaultdict(list)
    for block in blocks:
        may_split = np.isin(block, edges[edge[rows], 0]).any(axis=1)
        kept.append(block[~may_split])
        for cell in block[may_split].tolist():
            ring = []
            for start, end in zip(cell, cell[1:] + cell[:1], strict=True):
                ring += [start, *(each for each in between.get((start, end), ()) if each not in cell)]
            split[len(ring)].append(ring)
    return [block for block in kept if len(block)] + [np.array(rings) for rings in split.values()]


def _note_wide_seams(points: Array, nodes: Indices, gaps: Array) -> None:
    if gaps.max(initial=0) > _VISIBLE * np.ptp(points, axis=0).max():
        message = (
            f"a gap of {gaps.max():.2g} at {describe_point(points[nodes[gaps.argmax()]])} is closed, since "
            "the mesh's coordinates are rounded that much. If it is real, write them with more digits"
        )
        warnings.warn(message, FraclapWarning, stacklevel=2)
