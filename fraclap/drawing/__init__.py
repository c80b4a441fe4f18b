"""Figures of solutions."""

from collections.abc import Mapping
from pathlib import Path

from fraclap.checks import Field
from fraclap.drawing.plane import slice_figure, surfaces_figure
from fraclap.drawing.profile import profile_figure
from fraclap.drawing.style import save
from fraclap.drawing.values import Drawable, values_on_section


def run_figures(solution: Drawable, exact: Field | None, folder: Path) -> list[Path]:
    """Writes profile.png and, for d ≥ 2, slice.png and surfaces.png, each with a PDF file beside it."""
    paths = [compare_profiles({"learned": solution}, exact, folder / "profile.png")]
    if solution.d > 1:
        values = values_on_section(solution, exact, 2)
        paths.append(save(slice_figure(values), folder / "slice.png"))
        paths.append(save(surfaces_figure(values), folder / "surfaces.png"))
    return paths


def compare_profiles(solutions: Mapping[str, Drawable], exact: Field | None, path: Path) -> Path:
    """Draws named solutions of one problem in one figure, such as those of the paper's two losses."""
    curves = {name: values_on_section(solution, exact, 1) for name, solution in solutions.items()}
    return save(profile_figure(curves), path)
