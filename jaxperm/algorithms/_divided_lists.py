"""The memetic algorithm for a large plan of lists: the members improve different parts of it."""

from functools import partial

import jax.numpy as jnp

from jaxperm._hardware._cores import usable_cores
from jaxperm._list_search._annealing import Annealed, Part, annealed
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._parts import divided, merged
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._model._population import Population
from jaxperm._model._stop import Stop
from jaxperm.algorithms._one_plan import OnePlan, Underway
from jaxperm.algorithms._search import Search, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import iota, random
from jaxperm.kernels.types import Index, Key

# The plan takes its shape while it is hot, so the schedule runs with this power of the time.
_LINGERING = 2


class DividedLists(OnePlan):
    title = "one plan, whose lists the members improve"

    def sized(self, search: Search, stop: Stop) -> Search:
        search = suggesting(search, population=max(2, usable_cores()))
        return suggesting(search, improve_limit=search.algorithm.population, improve_steps=self.usual_moves)

    def init(self, search: Search, population: Population) -> Underway:
        """Every item is out, so that the first generation builds a plan."""
        blank = Plan(
            jnp.full(self.items, OUT, jnp.int32), jnp.zeros(self.items, jnp.int32), self.form.items.nodes
        )
        return Underway(blank, self.first_climates(search))

    def advanced(self, key: Key, search: Search, now: Underway, timing: Timing) -> tuple[Underway, Plan]:
        algorithm, batching, walk = search.algorithm, search.batching, self.walk(search)
        members, span = chain_count(algorithm), (timing.before**_LINGERING, timing.after**_LINGERING)
        divide = partial(divided, form=self.form, lists=self.lists, members=members)
        owners = batching.once(divide, random.derive(key, members), now.plan)

        def improved(member: Index, climate: Climate) -> Annealed:
            part = Part(owners.of_items == member % owners.parts, owners.of_lists == member % owners.parts)
            start = now.plan, part, climate
            return annealed(random.derive(key, member), self.form, walk, start, algorithm.improve_steps, span)

        outcomes = batching.spread(partial(batching.map, improved), iota(members), now.climates)
        last, best = merged(owners, outcomes)
        return Underway(last, outcomes.climate), best

    def parts(self, search: Search) -> dict[str, str]:
        members, moves = chain_count(search.algorithm), search.algorithm.improve_steps
        return {
            "improve": f"up to {members:,} parts by {moves:,} moves of ruin and recreate each",
            "replace": "the plan by its merged parts",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["ruin and recreate", "division"]
