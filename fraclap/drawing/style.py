"""What all figures share. They follow Matplotlib's settings, and change none."""

import re
import unicodedata
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D

from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_IN_A_ROW = 6
_COMMANDS = "alpha beta gamma delta epsilon theta kappa lambda mu nu pi rho sigma tau psi omega cup cap ldots"
_SYMBOLS = {
    ord(sign): rf"$\{name}$" for sign, name in zip("αβγδεθκλμνπρστψω∪∩…", _COMMANDS.split(), strict=True)
}
_SYMBOLS[ord("−")] = "$-$"
_TEX = {sign: "\\" + sign for sign in "#$%&_{}"} | {sign: f"${sign}$" for sign in "<>|"}
_TEX |= {"^": r"\^{}", "~": r"\~{}", "\\": r"$\backslash$"}
# The last title that fraclap chose for an axes. Any other is the user's.
_TITLES: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()


def preferred(key: Any, ours: Any) -> Any:
    """Returns the setting of `rcParams` if the user has changed it, and otherwise `ours`."""
    return ours if rcParams[key] == rcParamsDefault[key] else rcParams[key]


def literal(text: str) -> str:
    """Returns what shows `text` as it is, also with TeX, or with a font that lacks its symbols."""
    font, uses_tex = get_font(findfont(FontProperties())), rcParams["text.usetex"]
    text = text.translate(str.maketrans(_TEX)) if uses_tex else text.replace("$", r"\$")
    if not uses_tex and all(sign.isascii() or font.get_char_index(ord(sign)) for sign in text):
        return text
    text = re.sub("[₀-₉]+", lambda digits: f"$_{{{unicodedata.normalize('NFKC', digits[0])}}}$", text)
    return text.translate(_SYMBOLS)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=preferred("grid.color", "0.92"), linewidth=0.6)
    axes.set_axisbelow(True)


def set_title(axes: Axes, usual: str, given: str | None = None, is_first: bool = True) -> None:
    """Sets the `given` title, or else the `usual` one unless the user has set another.

    A curve that is not the first on its axes removes a title that describes only the earlier ones.
    """
    usual, last = literal(usual), _TITLES.get(axes)
    if given is not None:
        axes.set_title(given or "")
    elif axes.get_title(rcParams["axes.titlelocation"]) in ("", last):
        _TITLES[axes] = usual if is_first or last in (None, usual) else ""
        axes.set_title(_TITLES[axes], fontsize=preferred("axes.titlesize", "medium"))


def checked_axes(ax: Any, most: float = np.inf) -> list[Axes]:
    """Returns the user's `ax` as a list, which is empty for None."""
    panels = [] if ax is None else list(np.array(ax, dtype=object).flat)
    if len(panels) > most or not all(isinstance(each, Axes) for each in panels):
        raise InputError(f"ax must be one of matplotlib's Axes, got {type(ax).__name__}")
    if len({each.name for each in panels}) > 1:
        raise InputError("the axes must be all flat, or all in three dimensions")
    return panels


def new_axes(count: int, is_solid: bool = False, aspect: float = 1) -> list[Axes]:
    """Returns a row of axes in a new figure of pyplot's, or several rows if they are many."""
    from matplotlib import pyplot

    rows, width = -(-count // _IN_A_ROW), 3.4 if is_solid or aspect > 2 else 2.4
    columns = -(-count // rows)
    size = columns * width + 1.7, rows * (width / max(aspect, 1) + 0.3) + 0.5
    figure = pyplot.figure(
        figsize=preferred("figure.figsize", size if count > 1 else None),
        layout="constrained" if is_solid else "compressed",
    )
    kind = "3d" if is_solid else None
    return [figure.add_subplot(rows, columns, k + 1, projection=kind) for k in range(count)]


def line_style(style: dict[str, Any]) -> dict[str, Any]:
    """Returns `style` without aliases. It is tried on a line first, so a refusal leaves no empty figure."""
    try:
        Line2D([], []).set(**(style := normalize_kwargs(style, Line2D)))
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{error}. A curve takes label, color, ls, lw, marker, alpha and such") from None
    return style


def set_figure_title(figure: Figure, text: str) -> None:
    figure.suptitle(literal(text), fontsize=preferred("figure.titlesize", 1.1 * rcParams["font.size"]))


def titled_figure(title: str, width: float, height: float) -> tuple[Figure, float]:
    """Returns a figure with room for each line of its title, and the share of its height below that."""
    lines = 0.2 * title.count("\n")
    figure = Figure(figsize=(width, height + lines))
    set_figure_title(figure, title)
    return figure, (height - 0.28) / (height + lines)


def save(figure: Figure, path: Path) -> Path:
    """Writes a PNG file at `path`, and a PDF file beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=170, pil_kwargs={"compress_level": 3})
    # Drawing has laid it out, and doing so again would take as long.
    figure.set_layout_engine("none")
    with atomic_write(path.with_suffix(".pdf")) as file:
        figure.savefig(file, format="pdf", dpi=170, metadata={"CreationDate": None})
    return path
