"""Imports and compilation, done before a run's clock starts."""

import gc
import os
import sys
import warnings
from dataclasses import replace

import numpy as np

import fraclap
from fraclap.experiment.configs.plan import Plan
from fraclap.experiment.tracking import store


def load_libraries(threads: int | None) -> None:
    """Imports torch, Lightning and MLflow, and limits their threads.

    The garbage collector is kept off the new modules, which it would search again and again.
    """
    first_time = "fraclap.surrogate.solve" not in sys.modules
    # Torch's idle threads would spin for long, which makes two runs on the same cores crawl.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    with store.created_meanwhile():
        gc.disable()
        try:
            from threadpoolctl import threadpool_limits

            from fraclap.surrogate.solve import warm_up
            from fraclap.surrogate.torch_state import use_threads

            if threads:
                use_threads(threads)
                threadpool_limits(threads)
            warm_up()
            store.set_mlflow_defaults()
            import mlflow.tracking  # noqa: F401
        finally:
            if first_time:
                gc.freeze()
            gc.enable()


def load_kernels(plan: Plan) -> None:
    """Compiles or loads the kernels of the plan's domain and sampler."""
    domain = plan.problem.domain
    points = domain.sample_interior(2, np.random.default_rng(0))
    domain.boundary_factor(points)
    with warnings.catch_warnings(action="ignore"):
        fraclap.estimate(plan.problem, points, M=2, sampler=replace(plan.sampler, search=False))
