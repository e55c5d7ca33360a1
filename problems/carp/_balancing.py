"""The search along the front: each plan is annealed for cost, under a limit on its longest trip."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm.kernels import greatest, random, total
from jaxperm.kernels.types import Genes, Key, Share

from ..routing._annealing import RuinAndRecreate
from ..routing._network import Network
from ..routing._plans import Tour
from ..routing._split import split

# With this many moves for each task, a run may start at the top of the schedule.
_MOVES_FOR_FULL_HEAT = 200
_STRICTNESS = 10.0


def random_limit(key: Key, network: Network, genes: Genes, minds_cost: bool) -> Int[Array, ""]:
    """None at all, the least possible, just below the plan's makespan, that itself, or anything near."""
    bound = greatest(network.round_trips)
    if not minds_cost and network.fleet is None:
        return bound
    lengths = Tour.of(network, genes).lengths(network)
    makespan = greatest(lengths)
    if network.fleet is not None:
        bound = jnp.maximum(bound, total(lengths) // network.fleet)
    anywhere = bound + ((makespan - bound + makespan // 8) * random.uniform(key, 0)).astype(bound.dtype)
    limits = jnp.array(
        [*[network.unlimited] * 3, bound, makespan - 1, makespan - 1, makespan, anywhere], bound.dtype
    )
    limits = limits if minds_cost else limits[3:6]
    limit = jnp.maximum(limits[random.below(key, 1, len(limits))], bound)
    return limit if network.longest is None else jnp.minimum(limit, network.longest)


def anneal_under_limit(key: Key, problem: Any, genes: Genes, steps: int, progress: Share) -> Genes:
    """A whole cycle of heating and cooling, which suits an elitist algorithm."""
    network = problem._network
    limit = random_limit(key, network, genes, "cost" in problem.searched)
    heat = jnp.sqrt(
        jnp.sqrt(jnp.minimum(1, jnp.float32(steps) / jnp.float32(network.tasks * _MOVES_FOR_FULL_HEAT)))
    )
    span = 1 - heat * jnp.sqrt(random.uniform(key, 2)), jnp.float32(1)
    if network.fleet is not None:
        # No trip can be added, so the limit may be out of reach, and exceeding it only has a price.
        move = RuinAndRecreate(network._replace(longest=limit), problem._moves, None, strictness=_STRICTNESS)
        return move.annealed(random.derive(key, 0), genes, steps, span)
    move = RuinAndRecreate(network, problem._moves, limit)
    return move.annealed(random.derive(key, 0), split(network, genes, limit), steps, span)
