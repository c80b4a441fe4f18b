"""Further data for one `Solver`, derivatives, fits, branches and obstacles: errors and seconds."""

from benchmarks.reuse_branches import branches
from benchmarks.reuse_data import further_data
from benchmarks.reuse_fits import derivatives, fits
from benchmarks.reuse_obstacles import obstacles

TABLES = {
    "data": further_data,
    "derivatives": derivatives,
    "fits": fits,
    "branches": branches,
    "obstacles": obstacles,
}
