"""What all figures share. Nothing here touches pyplot or matplotlib's settings."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fraclap.files.atomic import atomic_write

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)


def save(figure: Figure, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=170, pil_kwargs={"compress_level": 3})
    return path
