"""Treatment policies, service plans and cost reports from Markov models."""

from carepath.errors import InputError, SolverError

__version__ = "0.1.0"
__all__ = ["InputError", "SolverError", "__version__"]
