import os

# Test processes run side by side, and OpenMP's threads spin when they have to share a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

pytest_plugins = ["project"]
