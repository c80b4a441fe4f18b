import gc
import os

# Test processes run side by side, and OpenMP's threads spin when they have to share a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# With torch and MLflow loaded, frequent collections take a tenth of the time.
gc.set_threshold(50_000, 20, 20)

pytest_plugins = ["project"]
