"""A solution on planes: as maps, as surfaces, and on three planes through a solid.

Each `draw_` function returns the artists that it adds, first the one that bears the colours.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.ndimage import binary_dilation

from fraclap.checks import Array
from fraclap.drawing.scale import Scale, scale_of
from fraclap.drawing.style import literal, preferred, set_figure_title, set_title
from fraclap.drawing.values import Drawable, Values, along_axes, grid, title_of, values_on
from fraclap.geometry.shapes.tubes import Tubes

# Cells along each side of a surface, and of a plane through a solid: matplotlib is slow to draw them.
_FACETS, _TILES = 45, 110
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def slice_figure(values: Values) -> Figure:
    """Returns maps of the learned solution and, if there is an exact one, of that and of the error."""
    scale = scale_of([values])
    maps = {name: (replace(values, learned=field), scale, "u") for name, field in values.fields().items()}
    if values.exact is not None:
        error = replace(values, learned=values.learned - values.exact, exact=None)
        largest = np.nanmax(abs(error.learned[values.in_focus]), initial=0) or 1e-16 * np.ptp(values.limits())
        maps["learned − exact"] = error, scale_of([error], vmin=-largest, vmax=largest), "error"
    return maps_figure(maps, values.title, len(maps))


def maps_figure(maps: Mapping[str, tuple[Values, Scale, str]], title: str, columns: int) -> Figure:
    """Returns named maps, each with its scale and that scale's label. Wide ones stand above each other."""
    first = next(iter(maps.values()))[0]
    aspect = first.aspect or (3 if np.ptp(first.ticks[0]) > 3 * np.ptp(first.ticks[1]) else 1)
    columns = 1 if aspect > 2.5 and len(maps) <= 4 else columns
    rows, width = -(-len(maps) // columns), 2.7 * float(np.clip(aspect, 1, 2.2))
    height = max(width / max(aspect, 1), 1.1)
    step, top = np.array([width + 2.0, height + 1.0]), 0.2 * first.title.count("\n") + 0.35
    size = step * [columns, rows] + [0, top]
    figure = Figure(figsize=tuple(size))
    # Fixed places are far quicker than a layout engine.
    for k, (name, (values, scale, label)) in enumerate(maps.items()):
        corner = step * [k % columns, rows - 1 - k // columns] + [0.8, 0.6]
        axes = figure.add_axes((*corner / size, width / size[0], height / size[1]))
        set_title(axes, name)
        scale.add_bar(draw_map(axes, values, scale)[0], [axes], label)
        label_axes(axes, values)
    set_figure_title(figure, title)
    return figure


def surfaces_figure(values: Values) -> Figure:
    fields, scale = values.fields(), scale_of([values])
    figure = Figure(figsize=(4.8 * len(fields), 4.8))
    for index, (name, field) in enumerate(fields.items()):
        place = ((index + 0.02) / len(fields), 0.07, 0.84 / len(fields), 0.76)
        axes: Any = figure.add_axes(place, projection="3d")
        draw_surface(axes, replace(values, learned=field), scale)
        label_axes(axes, values)
        axes.set_title(name, fontsize=10, y=0.98)
    set_figure_title(figure, values.title)
    return figure


def label_axes(axes: Any, values: Values) -> None:
    """Labels the axes of a map, or the three of a surface or a solid."""
    is_solid = axes.name == "3d"
    for name, label in zip("xyz"[: 2 + is_solid], [*values.labels, "u"], strict=False):
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(literal(label))
        if axis.get_scale() == "linear":
            axes.locator_params(name, nbins=3 if is_solid else 4)
            axes.ticklabel_format(axis=name, scilimits=preferred("axes.formatter.limits", (-2, 4)))
        if is_solid:
            axis.set_pane_color(preferred(f"axes3d.{name}axis.panecolor", axes.get_facecolor()))
            axis.set_tick_params(labelsize=preferred("xtick.labelsize", "small"))


def draw_surface(axes: Any, values: Values, scale: Scale, **style: Any) -> list[Any]:
    kept = np.linspace(0, len(values.distance) - 1, _FACETS + 1).round().astype(int)
    across, along = np.meshgrid(*(ticks[kept] for ticks in values.ticks), indexing="ij")
    heights = np.clip(values.learned[np.ix_(kept, kept)], *scale.heights)
    surface = axes.plot_surface(across, along, heights, rstride=1, cstride=1, **scale.of_faces() | style)
    axes.set_zlim(scale.heights)
    return [surface]


def draw_map(axes: Axes, values: Values, scale: Scale, **style: Any) -> list[Any]:
    """Draws an image, or filled contours if the scale has levels, and the domain's boundary."""
    # With the neighbours of the points inside, the colour reaches all the way to the boundary.
    is_shown = binary_dilation(values.distance < 0, np.ones((3, 3)))
    field = np.ma.array(scale.coloured(values.learned), mask=values.hides_outside & ~is_shown).T
    look: Any = {"cmap": scale.cmap, "norm": scale.norm}
    if scale.levels is None:
        look["extent"] = np.ravel([t[[0, -1]] + np.diff(t[:2]) * [-0.5, 0.5] for t in values.ticks])
        look["interpolation"] = preferred("image.interpolation", "bilinear")
        drawn: list[Any] = [axes.imshow(field, origin="lower", interpolation_stage="rgba", **look)]
    else:
        drawn = [axes.contourf(*values.ticks, field, scale.levels, extend=scale.extend, **look)]
        # Filled contours would cover the marks that are drawn before them.
        drawn[0].set_zorder(0)
    drawn[0].set(**style)
    axes.set_aspect("equal" if values.aspect else "auto")
    if values.distance.min() < 0 < values.distance.max():
        line = {"colors": [_boundary_colour(values, scale)], "linewidths": 0.6 * rcParams["lines.linewidth"]}
        drawn.append(axes.contour(*values.ticks, values.distance.T, [0], **line))
        is_closed = (values.distance[[0, -1]] >= 0).all() and (values.distance[:, [0, -1]] >= 0).all()
        if values.hides_outside and is_closed:
            drawn[0].set_clip_path(drawn[1].get_paths()[0], axes.transData)
    return drawn


def _boundary_colour(values: Values, scale: Scale) -> Any:
    """Returns a colour that stands out from what is drawn outside the domain."""
    outside = values.learned[(values.distance >= 0) & np.isfinite(values.learned)]
    if values.hides_outside or not len(outside):
        return preferred("axes.edgecolor", "0.2")
    return "white" if np.mean(scale.cmap(scale.norm(scale.coloured(outside)))[:, :3]) < 0.5 else "0.2"


@dataclass(frozen=True, kw_only=True)
class Cuts(Values):
    """A value for each of the `tiles` (n, 4, 3) of planes through a solid. `ticks` are its box's ends."""

    tiles: Array


def values_on_cuts(solution: Drawable) -> Values:
    """Evaluates a solution for d = 3 on planes: three through a deep point, or two along each tube."""
    domain = solution.domain
    tiles, learned = _along_tubes(solution, domain) if isinstance(domain, Tubes) else _on_planes(solution)
    box, inside = list(np.column_stack([domain.lower, domain.upper])), -np.ones(len(learned))
    return Cuts(title_of(solution), box, ["x₁", "x₂", "x₃"], inside, learned, None, tiles=tiles)


def _along_tubes(solution: Drawable, tubes: Tubes) -> tuple[Array, Array]:
    """Returns tiles as wide as the tubes, and u on the centre lines. Whole planes would miss most tubes."""
    lengths = np.linalg.norm(tubes.segments[:, 1] - tubes.segments[:, 0], axis=1)
    tiles, centres = [], []
    for (start, end), length, radius in zip(tubes.segments, lengths, tubes.radius, strict=True):
        count = 1 + int(length * _TILES / (2 * tubes.size))
        step, middles = (end - start) / count, np.linspace(start, end, 2 * count + 1)[1::2]
        for across in np.linalg.svd(step[None])[2][1:]:
            tiles.append(middles[:, None] + _SQUARE @ [step, 2 * max(radius, tubes.size / 200) * across])
            centres.append(middles)
    values = solution(np.vstack(centres))
    # u is infinite at a point source.
    return np.vstack(tiles), np.where(np.isinf(values), np.nan, values)


def _on_planes(solution: Drawable) -> tuple[Array, Array]:
    domain = solution.domain
    candidates = np.vstack([domain.midpoint, domain.sample_interior(256, np.random.default_rng(0))])
    depths = -domain.signed_distance(candidates)
    centre = candidates[0 if depths[0] > 0.7 * depths.max() else depths.argmax()]
    box, tiles, shown = np.column_stack([domain.lower, domain.upper]), [], []
    for pair in combinations(range(3), 2):
        section = along_axes(centre, pair)
        values = values_on(solution, None, section, box[list(pair)], _TILES)
        inside, sides = values.distance.ravel() < 0, [ticks[1] - ticks[0] for ticks in values.ticks]
        corners = grid(values.ticks)[inside, None] + _SQUARE * sides
        tiles.append(section.origin + corners @ section.directions)
        shown.append(values.learned.ravel()[inside])
    return np.vstack(tiles), np.concatenate(shown)


def draw_cuts(axes: Any, cuts: Cuts, scale: Scale, **style: Any) -> list[Any]:
    """Draws the tiles as one collection, which matplotlib sorts by depth."""
    collection = Poly3DCollection(cuts.tiles, array=scale.coloured(cuts.learned), **scale.of_faces() | style)
    axes.add_collection3d(collection)
    axes.set(xlim=cuts.ticks[0], ylim=cuts.ticks[1], zlim=cuts.ticks[2])
    sides = np.ptp(cuts.ticks, axis=1)
    axes.set_box_aspect(np.maximum(sides, 0.2 * sides.max()), zoom=0.9)
    return [collection]
