"""Estimates what a search needs before anything is compiled, and fits it to the memory that is free."""

import math
import os
import re
from typing import Any

import jax
import psutil

from jaxperm._hardware import _control_groups
from jaxperm._model._space import gene_dtype
from jaxperm._support._errors import InputError
from jaxperm.algorithms._parameters import Resizable, is_open
from jaxperm.algorithms._search import Search

LARGEST_POPULATION = 2**24
# Fitted to XLA's own account of its buffers.
_BYTES_TO_RANK, _BYTES_PER_SCORE = 120, 40
# With three objectives, the vmap path ranks on every level of a merge sort at once.
_BYTES_TO_RANK_IN_LEVELS = 1600
# Compiled code on a CPU, and the blocks of the vmap path on an accelerator.
_OVERHEAD_ON_CPU, _OVERHEAD_ON_ACCELERATOR = 2**28, 2**31


def bytes_per_individual(search: Search) -> int:
    """On each device that holds the population."""
    problem, _, batching, method = search
    scores = len(problem.searched) * (2 if problem.wide else 1) + len(problem.constraints)
    genes = problem.space.max_length * gene_dtype(problem.space).itemsize
    total = method.survival.copies_of_genes * genes + _BYTES_TO_RANK + _BYTES_PER_SCORE * scores
    in_levels = not batching.native and len(problem.searched) == 3
    return total + _BYTES_TO_RANK_IN_LEVELS if in_levels else total


def largest_population(search: Search, free: float) -> int:
    """What fits in this many bytes: those of the host for a CPU, and else those of each device."""
    problem, algorithm, batching, _ = search
    on_cpu = batching.is_on_cpu
    sharers = len(batching.sharding.addressable_devices) if on_cpu else 1
    data = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(problem))
    room = (free - (_OVERHEAD_ON_CPU if on_cpu else _OVERHEAD_ON_ACCELERATOR)) / sharers - data
    populations = max(1, algorithm.islands // len(batching.devices))
    return int(min(max(0, room) / populations / bytes_per_individual(search), LARGEST_POPULATION))


def fitted(search: Search) -> Search:
    """Gives up cores, since each holds the whole population, and then members that nobody asked for."""
    free = _free_bytes(search)
    while (most := largest_population(search, free)) < search.algorithm.population:
        if not search.batching.has_islands and len(search.batching.devices) > 1:
            search = search._replace(batching=search.batching.sparing(1))
        elif is_open(search.algorithm, "population") and most > 1:
            search = search._replace(algorithm=search.algorithm._changed(population=Resizable(most)))
        else:
            raise InputError(_refusal(search, free, most))
    return search


def require_room(search: Search) -> None:
    """For a search whose sizes are settled."""
    free = _free_bytes(search)
    if (most := largest_population(search, free)) < search.algorithm.population:
        raise InputError(_refusal(search, free, most))


def _refusal(search: Search, free: float, most: int) -> str:
    population, islands = search.algorithm.population, search.algorithm.islands
    if most == LARGEST_POPULATION:
        return f"a population of {population:,} is too large. A population of {most} would fit"
    needed = islands * population * bytes_per_individual(search)
    # Rounded down, so that it still fits when a little less is free.
    digits = str(int(0.95 * most))
    advised = int(digits[:2].ljust(len(digits), "0"))
    where = f" on each of {islands} islands" if islands > 1 else ""
    return (
        f"a population of {population:,}{where} needs about "
        f"{needed / 1e9:,.1f} GB of memory besides the instance, and {free / 1e9:,.1f} GB are free. "
        + (f"A population of {advised} would fit" if advised > 1 else "No population would fit")
    )


def _free_bytes(search: Search) -> float:
    if chosen := os.environ.get("JAXPERM_MEMORY_GB"):
        if not re.fullmatch(r"\d*\.?\d+|inf", chosen):
            raise InputError(f"JAXPERM_MEMORY_GB must be a number such as 7.5, or inf, not {chosen!r}")
        return float(chosen) * 1e9
    device: Any = next(iter(search.batching.sharding.addressable_devices))
    if device.platform != "cpu":
        account = device.memory_stats() or {}
        return float(account.get("bytes_limit", math.inf) - account.get("bytes_in_use", 0))
    return min(psutil.virtual_memory().available, _control_groups.free_memory())
