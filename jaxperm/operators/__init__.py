"""Crossovers, mutations, constructions, selection and the adaptive choice among operators.

Those for sequences with repeats follow the 2023 thesis of Pažout on ASCHEA, which docs/algorithm.md cites.
"""

from jaxperm.operators._by_name import crossover, mutation

__all__ = ["crossover", "mutation"]
