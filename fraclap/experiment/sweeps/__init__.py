"""Carries out a sweep, through Hydra's sweepers and launchers."""
