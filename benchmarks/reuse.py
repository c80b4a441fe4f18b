"""Further data for one `Solver`, derivatives, fits, branches and obstacles: errors and seconds."""

from collections.abc import Callable

from benchmarks.reuse_obstacles import obstacles
from benchmarks.selection import Selection

TABLES: dict[str, Callable[[Selection], None]] = {"obstacles": obstacles}
