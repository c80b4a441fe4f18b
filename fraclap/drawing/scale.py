"""The scale of colours and heights that the panels of a figure, or the frames of an animation, share."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, Normalize
from matplotlib.ticker import FixedLocator, Formatter, FuncFormatter, MaxNLocator, ScalarFormatter

from fraclap.checks import Array, finite_array
from fraclap.drawing.style import preferred
from fraclap.drawing.values import Values, pooled
from fraclap.errors import InputError


@dataclass(frozen=True)
class Scale:
    """`levels` bound the bands of one colour, if any. `extend` names the ends that some values pass."""

    cmap: Colormap
    norm: Normalize
    levels: Array | None
    extend: Any
    heights: tuple[float, float]

    def coloured(self, field: Array) -> Array:
        """Returns the field with no value that would be left blank, as zero is on a logarithmic scale."""
        if self.norm.vmin and np.ma.is_masked(self.norm([0.0])):
            field = np.maximum(field, self.norm.vmin / 2)
        if self.levels is None:
            return field
        # Values outside the domain may pass an end that has no arrow.
        low = -np.inf if self.extend in ("min", "both") else self.levels[0]
        return np.clip(field, low, np.inf if self.extend in ("max", "both") else self.levels[-1])

    def of_faces(self) -> dict[str, Any]:
        """Returns the keywords for a collection of faces in three dimensions."""
        norm = self.norm if self.levels is None else BoundaryNorm(self.levels, self.cmap.N)
        return {"cmap": self.cmap, "norm": norm, "linewidth": 0, "antialiased": False, "rasterized": True}

    def add_bar(self, artist: Any, panels: Sequence[Any], label: str = "u") -> None:
        """Adds one colour bar for the `panels`, on one of which `artist` is drawn."""
        axes, place = panels[0], dict[str, Any](ax=panels, pad=0.03)
        box = axes.get_position().transformed(axes.figure.transSubfigure)
        if axes.name == "3d":
            place |= {"shrink": 0.7, "pad": 0.1 / len(panels)}
        elif len(panels) == 1 and (axes.figure.figure.get_layout_engine() or not axes.get_subplotspec()):
            # An inset has the map's height, but only a layout or the caller leaves room for it.
            width = 0.05 / np.clip(box.width / box.height, 1, 2.2)
            place = {"cax": axes.inset_axes((1 + 0.8 * width, 0, width, 1))}
        bar = axes.figure.colorbar(artist, extend=self.extend, label=label, **place)
        if self.levels is not None and box.width > 2 * box.height:
            # Matplotlib labels up to eleven levels, however short the bar.
            bar.locator = FixedLocator(list(self.levels), nbins=3)
        if self.levels is not None and type(self.norm) is not Normalize:
            # Its levels need not be round numbers.
            bar.formatter = FuncFormatter(lambda level, _: Formatter.fix_minus(f"{level:.3g}"))
        elif isinstance(bar.formatter, ScalarFormatter):
            bar.formatter.set_powerlimits(preferred("axes.formatter.limits", (-2, 4)))
        bar.ax.yaxis.set_offset_position("left")


def scale_of(
    shown: Sequence[Values],
    cmap: Any = None,
    norm: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    levels: Any = None,
) -> Scale:
    """Returns the scale that Matplotlib's keywords ask for, completed from the values in the domain.

    Left to themselves, values of both signs get symmetric limits, and a map that is white at zero.
    """
    values = pooled(shown)
    (low, high), inside = values.limits(), values.learned
    if isinstance(norm, Normalize) and (vmin, vmax) != (None, None):
        raise InputError("give vmin and vmax to the norm itself, as in LogNorm(vmin, vmax), not beside it")
    count = int(levels) if isinstance(levels, Integral) else 0
    if levels is not None and count < 1:
        ends = levels = finite_array("levels", levels)
        if levels.ndim != 1 or len(levels) < 2 or (np.diff(levels) <= 0).any():
            raise InputError(f"levels must be a count, or two or more increasing values, got {levels}")
    elif norm is not None:
        ends = np.append(inside, [low, high])
    elif (vmin, vmax) == (None, None) and min(-low, high) > 0.01 * (high - low):
        ends = np.array([-1, 1]) * max(-low, high)
    else:
        ends = np.array([low, high])
    # Levels fall on round numbers, unless the user has fixed the scale.
    rounds = norm is None and None in (vmin, vmax)
    try:
        colours = ScalarMappable(norm, cmap)
        colours.set_clim(vmin, vmax)
        norm = colours.norm
        norm.autoscale_None(ends)
        if not norm.vmin < norm.vmax:
            raise ValueError("vmin must be below vmax")
        is_centred = np.isclose(np.ma.filled(norm([0.0]), 0)[0], 0.5)
        if count and rounds:
            levels = np.asarray(MaxNLocator(count + 1).tick_values(norm.vmin, norm.vmax))
        elif count:
            levels = np.asarray(norm.inverse(np.linspace(0, 1, count + 1)))
    except (TypeError, ValueError) as error:
        span = f"u runs from {inside.min():.3g} to {inside.max():.3g}"
        raise InputError(f"cmap, norm, vmin and vmax give no colour scale, where {span}: {error}") from None
    if cmap is None:
        colours.set_cmap(preferred("image.cmap", "RdBu_r") if is_centred else rcParams["image.cmap"])
    bottom, top = (norm.vmin, norm.vmax) if levels is None else levels[[0, -1]]
    extend = ("neither", "min", "max", "both")[int(inside.min() < bottom) + 2 * int(inside.max() > top)]
    everywhere = [field for each in shown for field in each.fields().values()]
    floor = max(low - (high - low) / 2, min(low, *map(np.nanmin, everywhere)))
    ceiling = min(high + (high - low) / 2, max(high, *map(np.nanmax, everywhere)))
    return Scale(colours.cmap, norm, levels, extend, (floor, ceiling))
