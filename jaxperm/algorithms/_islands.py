"""Populations that evolve side by side in a ring, each on one device, and pass on their best.

Their states are stacked. A device takes its islands in turn, so the number of devices changes no result.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm.algorithms._arrivals import Arrivals
from jaxperm.algorithms._genetic import leaders
from jaxperm.algorithms._search import Search, State
from jaxperm.kernels import iota, random
from jaxperm.kernels.types import Index, Key
from jaxperm.pareto._archive import Archive


def on_each(search: Search, function: Callable[..., Any], key: Key, *stacks: Any) -> Any:
    """Calls `function(key, *parts)` for each of this device's islands, with a key of its own."""
    return lax.map(lambda own: function(random.derive(key, own[0]), *own[1:]), (_numbers(search), *stacks))


def first_of(stacks: Any) -> Any:
    return jax.tree.map(lambda stack: stack[0], stacks)


def _numbers(search: Search) -> Int[Array, "k"]:
    share = search.algorithm.islands // len(search.batching.devices)
    return search.batching.device_number() * share + iota(share)


def newcomers(search: Search, states: State, generation: Index, answers: Arrivals | None) -> Arrivals:
    """What joins each island. Answers from the host go to the first, in place of its migrants."""
    algorithm = search.algorithm
    size = min(algorithm.migrants, algorithm.population // 2)
    leaving = jax.vmap(lambda state: leaders(search, state, size))(states)
    genes = jnp.concatenate([search.batching.from_previous_device(leaving[-1:]), leaving[:-1]])
    sizes = jnp.full(
        len(genes), jnp.where(generation % algorithm.migration_interval == 0, size, 0), jnp.int32
    )
    if answers is None:
        return Arrivals(genes, sizes)
    rows, is_answered = iota(max(size, len(answers.genes))), (_numbers(search) == 0) & (answers.size > 0)
    offered, migrants = (jnp.take(part, rows, axis=-2, mode="clip") for part in (answers.genes[None], genes))
    return Arrivals(
        jnp.where(is_answered[:, None, None], offered, migrants), jnp.where(is_answered, answers.size, sizes)
    )


def common_front(archives: Archive) -> Archive:
    """On the host: the best front among the stacked archives of all islands."""
    is_member = np.arange(archives.members.genes.shape[1])[None] < archives.size[:, None]
    members = jax.tree.map(lambda stack: stack[is_member], archives.members)
    objectives, violation = members.scores.objectives, members.scores.penalty_on_host()
    rows = np.flatnonzero(violation == violation.min())
    if is_member.shape[1] == 1 or objectives.shape[1] == 1 or np.isinf(violation.min()):
        rows = rows[np.lexsort(objectives[rows].T[::-1])[:1]]
    else:
        rows = rows[moocore.is_nondominated(objectives[rows].astype(float))]
    return Archive(jax.tree.map(lambda column: column[rows], members), np.int32(len(rows)))  # type: ignore[arg-type]
