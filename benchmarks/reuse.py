"""Further data for one `Solver`, derivatives, fits, branches and obstacles: errors and seconds."""

from benchmarks.reuse_obstacles import obstacles

TABLES = {"obstacles": obstacles}
