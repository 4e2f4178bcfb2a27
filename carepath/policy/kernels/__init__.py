"""Compiled loops for large models. Importing a module of this package imports numba."""
