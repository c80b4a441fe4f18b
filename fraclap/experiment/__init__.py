"""Hydra wiring, MLflow, tables and figures."""
