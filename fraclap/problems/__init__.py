"""The equation's data: problems, formulas and the built-in examples."""
