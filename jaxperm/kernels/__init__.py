"""What fast moves and operators are written with: loops, scalar access, sums, sorting and annealing.

Each works on one individual, as a native loop on a CPU and as whole-array code under `vmap`.
"""

from jaxperm.kernels import random, types
from jaxperm.kernels._annealing import Move, Penalties, Terms, anneal
from jaxperm.kernels._arrays import PAD, compact, count, count_before, either, invert, precedes, scatter, swap
from jaxperm.kernels._host import on_host
from jaxperm.kernels._loops import for_any_row, gather, iota, load, loop, store, take, with_sequential_form
from jaxperm.kernels._native import as_one_call
from jaxperm.kernels._pytree import Pytree
from jaxperm.kernels._rounding import in_float64, quotient
from jaxperm.kernels._sorting import sort_order
from jaxperm.kernels._sums import greatest, least, pairwise_sum, sum_before, total
from jaxperm.kernels._teams import best_of_each_part, broken_links, divide_lists

__all__ = [
    "PAD", "Move", "Penalties", "Pytree", "Terms", "anneal", "as_one_call", "best_of_each_part",
    "broken_links", "compact", "count", "count_before", "divide_lists", "either", "for_any_row", "gather",
    "greatest", "in_float64", "invert", "iota", "least", "load", "loop", "on_host", "pairwise_sum",
    "precedes", "quotient", "random", "scatter", "sort_order", "store", "sum_before", "swap", "take", "total",
    "types", "with_sequential_form",
]  # fmt: skip
