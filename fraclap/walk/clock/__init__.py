"""The walk of a problem in time, which has a clock and no time step."""
