"""A search within JAX code."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxperm._hardware._batching import Batching
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import gene_dtype
from jaxperm._model._stop import Stop
from jaxperm._model._target import Target
from jaxperm._support._errors import InputError
from jaxperm.algorithms._first_population import init
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._timing import Timing
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels import random
from jaxperm.kernels.types import Flag, Genes, Index, Key


def evolve(key: Key, problem: BaseProblem, algorithm: Algorithm, stop: Stop) -> Genes:
    """The best padded sequence of a small search on one device, for use inside a traced function.

    Unlike `solve`, it checks no precision and scores nothing again.

    Args:
        key: The source of its random choices.
        problem: Its data may be traced.
        algorithm: The parameters of the search.
        stop: Has generations, and any target.
    """
    if stop != Stop(generations=stop.generations or 0, target=stop.target) or algorithm.islands > 1:
        raise InputError("`evolve` runs one population, until a limit on generations and any target")
    space, batching, generations = problem.space, Batching.named("auto"), stop.generations or 0
    search = genetic(problem, suited(problem, algorithm), batching.sparing(len(batching.devices)))
    state, _ = init(key, search, jnp.zeros((1, space.max_length), gene_dtype(space)), jnp.int32(0))
    target = Target.of(problem, stop, state.population.scores.objectives.dtype)

    def goes_on(now: tuple[Index, Any]) -> Flag:
        return (now[0] < generations) & ~jnp.asarray(target.is_met_by(now[1].archive.members.scores))

    def advanced(now: tuple[Index, Any]) -> tuple[Index, Any]:
        progress = ((now[0] + 1) / generations).astype(jnp.float32)
        timing = Timing(progress, progress, jnp.bool_(False))
        return now[0] + 1, search.method.step(random.derive(key, ~now[0]), search, now[1], timing, None)[0]

    _, state = lax.while_loop(goes_on, advanced, (jnp.int32(0), state))
    return state.archive.members.genes[0].astype(jnp.int32)
