"""The memetic algorithm for a large plan of lists: the members improve different parts of it."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from jaxperm._hardware._cores import usable_cores
from jaxperm._list_search._annealing import Annealed, Climate, Part, annealed
from jaxperm._list_search._parts import divided, merged
from jaxperm._list_search._plans import OUT, Plan, genes_of, list_count, plan_of
from jaxperm._model._population import Population, concatenate, rows_of
from jaxperm._model._stop import Stop
from jaxperm.algorithms import _elite
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._on_lists import OnLists
from jaxperm.algorithms._search import Info, Search, State, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import either, iota, random, sort_order
from jaxperm.kernels.types import Index, Key


class Divided(NamedTuple):
    plan: Plan
    """Where the annealing is, which need not be the best."""
    climates: Climate


class DividedLists(OnLists):
    title = "one plan, whose lists the members improve"

    def sized(self, search: Search, stop: Stop) -> Search:
        search = suggesting(search, population=max(2, usable_cores()))
        return suggesting(
            search, improve_limit=search.algorithm.population, improve_steps=self.usual_moves(search)
        )

    def init(self, search: Search, population: Population) -> Divided:
        """Every item is out, so that the first generation builds a plan."""
        blank = Plan(
            jnp.full(self.items, OUT, jnp.int32), jnp.zeros(self.items, jnp.int32), self.form.items.nodes
        )
        return Divided(blank, self.first_climates(search))

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        problem, algorithm, batching, _ = search
        (plan, climates), members, walk = state.experience, chain_count(algorithm), self.walk(search)
        divide = partial(divided, form=self.form, lists=list_count(problem.space), members=members)
        owners = batching.once(divide, random.derive(key, members), plan)

        def improved(member: Index, climate: Climate) -> Annealed:
            part = Part(owners.of_items == member % owners.parts, owners.of_lists == member % owners.parts)
            start, span = (plan, part, climate), (timing.before, timing.after)
            return annealed(
                random.derive(key, member), problem, self.form, walk, start, algorithm.improve_steps, span
            )

        outcomes = batching.spread(partial(batching.map, improved), iota(members), climates)
        last, best = merged(owners, outcomes)
        genes = batching.once(partial(genes_of, problem.space), best).astype(state.population.genes.dtype)
        offspring = Offspring(scored(search, genes[None]), jnp.ones(1, bool))
        offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
        # The best so far comes first, then any arrivals, and last the child.
        pool = concatenate(rows_of(state.population, iota(1)), offspring.children)
        at = batching.once(sort_order, jnp.append(False, ~offspring.is_born), *_elite.standing(pool))[0]
        # The annealing goes on from a better plan that has come from outside, as the first population has.
        takes_over = (at < len(pool.genes) - 1) & ((at > 0) | (plan.lists == OUT).all())
        last = either(takes_over, batching.once(partial(plan_of, problem.space), pool.genes[at]), last)
        population = rows_of(pool, jnp.full(algorithm.population, at))
        state = state._replace(population=population, experience=Divided(last, outcomes.climate))
        state, info, offspring = concluded(search, state, offspring)
        return state, info._replace(evaluations=info.evaluations + members - 1), offspring

    def parts(self, search: Search) -> dict[str, str]:
        members, moves = chain_count(search.algorithm), search.algorithm.improve_steps
        return {
            "improve": f"up to {members:,} parts by {moves:,} moves of ruin and recreate each",
            "replace": "the plan by its merged parts",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["ruin and recreate", "division"]

    def patience(self, search: Search) -> float:
        """Its one schedule lasts the whole time, and may find nothing new while it is hot."""
        return jnp.inf
