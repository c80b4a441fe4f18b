"""Runs and sweeps: Hydra's configs go in; folders, MLflow's records and reports come out."""
