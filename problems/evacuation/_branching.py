"""Toman's branch and bound for one limit on time: depth first, on the linear relaxation."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxperm import Solver

from ._instance import Instance
from ._models import Decision, Reduced
from ._rounding import SLACK, Rounding


def branch_and_bound(
    upper_bound: Callable[..., Any], instance: Instance, limit: int, solve: Solver, seconds: float
) -> Decision:
    """At each node `upper_bound` rounds the relaxed plan. The first that leaves nobody behind ends it."""
    reduced = Reduced(instance.loads(limit), instance.people, instance.vehicles)
    deadline = time.perf_counter() + seconds
    # A node is the bounds that its branches have tightened: which, for which pair, and to what.
    nodes: list[list[tuple[int, int, int]]] = [[]]
    while nodes and time.perf_counter() < deadline:
        branches, bounds = nodes.pop(), (0 * reduced.loads, reduced.most)
        for side, pair, bound in branches:
            bounds[side].flat[pair] = bound
        fractional, is_refuted = reduced.relaxed(solve, bounds)
        if is_refuted:
            continue
        if fractional is None:
            return Decision()
        with jax.enable_x64(True):
            counts, stranded = upper_bound(
                jax.random.key(len(branches)), Rounding(instance, limit, fractional)
            )
        if stranded.item() == 0:
            return Decision(np.asarray(counts))
        pair = int(np.argmax(distances := np.abs(fractional - np.rint(fractional))))
        if distances.flat[pair] <= SLACK:
            return Decision()
        below = int(fractional.flat[pair])
        nodes += [[*branches, (1, pair, below)], [*branches, (0, pair, below + 1)]]
    return Decision(is_refuted=not nodes)
