"""Figures of solutions."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from fraclap.checks import Field
from fraclap.experiment.figures.plane import slice_figure, surfaces_figure
from fraclap.experiment.figures.profile import profile_figure
from fraclap.experiment.figures.style import save
from fraclap.experiment.figures.values import values_on_section

if TYPE_CHECKING:
    from fraclap.surrogate.solution import Solution


def run_figures(solution: "Solution", exact: Field | None, folder: Path) -> list[Path]:
    """Writes profile.png and, for d ≥ 2, slice.png and surfaces.png."""
    paths = [compare_profiles({"learned": solution}, exact, folder / "profile.png")]
    if solution.d > 1:
        values = values_on_section(solution, exact, 2)
        paths.append(save(slice_figure(values), folder / "slice.png"))
        paths.append(save(surfaces_figure(values), folder / "surfaces.png"))
    return paths


def compare_profiles(solutions: Mapping[str, "Solution"], exact: Field | None, path: Path) -> Path:
    """Named solutions of one problem in one figure, such as those of the paper's two losses."""
    curves = {name: values_on_section(solution, exact, 1) for name, solution in solutions.items()}
    return save(profile_figure(curves), path)
