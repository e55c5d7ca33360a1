"""What the methods share whose members all work on one plan of lists."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxperm._list_search._climate import Climate
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._model._population import concatenate, rows_of
from jaxperm.algorithms import _elite
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._on_lists import OnLists
from jaxperm.algorithms._search import Info, Search, State, chain_count
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import either, iota, sort_order
from jaxperm.kernels.types import Key


class Underway(NamedTuple):
    plan: Plan
    """Where the annealing is, which need not be the best."""
    climates: Climate


class OnePlan(OnLists):
    def advanced(self, key: Key, search: Search, now: Underway, timing: Timing) -> tuple[Underway, Plan]:
        """After one more generation, and with the best plan on the way."""
        raise NotImplementedError

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        algorithm, batching = search.algorithm, search.batching
        (last, climates), best = self.advanced(key, search, state.experience, timing)
        genes = batching.once(lambda plan: self.genes_of(search, plan), best)
        offspring = Offspring(scored(search, genes[None]), jnp.ones(1, bool))
        offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
        # The best so far comes first, then any arrivals, and last the child.
        pool = concatenate(rows_of(state.population, iota(1)), offspring.children)
        at = batching.once(sort_order, jnp.append(False, ~offspring.is_born), *_elite.standing(pool))[0]
        # The annealing goes on from a better plan that has come from outside, as the first population has.
        takes_over = (at < len(pool.genes) - 1) & ((at > 0) | (state.experience.plan.lists == OUT).all())
        last = either(takes_over, batching.once(lambda x: self.plan_of(search, x), pool.genes[at]), last)
        population = rows_of(pool, jnp.full(algorithm.population, at))
        state = state._replace(population=population, experience=Underway(last, climates))
        state, info, offspring = concluded(search, state, offspring)
        return state, info._replace(evaluations=info.evaluations + chain_count(algorithm) - 1), offspring

    def patience(self, search: Search) -> float:
        """Its one schedule lasts the whole time, and may find nothing new while it is hot."""
        return jnp.inf
