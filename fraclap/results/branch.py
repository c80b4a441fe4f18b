"""What `continuation` returns."""

from dataclasses import dataclass, field
from typing import Any

from fraclap.checks import Array
from fraclap.results.solution import Solution


@dataclass(frozen=True, eq=False)
class Branch:
    """Steady states along a branch, and then along the branches that bifurcate from it.

    Attributes:
        parameter: The parameter's value at each point, in the order in which they were found.
        stable: Whether each point is stable in time.
        solutions: A `Solution` for each point. Its error is computed when it is first read.
        piece: 0 for each point of the first branch. 1 and 2 leave its first bifurcation, and so on.
        folds: The parameter's values at which a piece turns back, in the order in which they were met.
        bifurcations: Likewise, those at which another branch crosses. A multiple one is listed once.
        ends: Why each piece ends, in words.
    """

    parameter: Array = field(repr=False)
    stable: Array = field(repr=False)
    solutions: tuple[Solution, ...] = field(repr=False)
    piece: Array = field(repr=False)
    folds: Array
    bifurcations: Array
    ends: tuple[str, ...]
    _diagram: Any = field(repr=False)

    def plot(self, ax: Any = None, *, title: str | None = None, **style: Any) -> Any:
        """Draws max |u| against the parameter: solid where u is stable, with the folds and bifurcations.

        Args:
            ax: The matplotlib axes to draw on, or None for a new figure of pyplot's.
            title: Replaces the title that states the problem. "" gives none.
            **style: The lines' `label`, `color`, `lw`, `marker` and so on, as for Matplotlib's `plot`.

        Returns:
            The axes.
        """
        from fraclap.drawing.branches import draw_diagram

        return draw_diagram(ax, title, style, *self._diagram)
