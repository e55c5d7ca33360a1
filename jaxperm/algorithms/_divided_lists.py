"""The memetic algorithm for a large plan of lists: the members improve different parts of it."""

from functools import partial

import jax.numpy as jnp

from jaxperm._evaluators._lists import SUM
from jaxperm._hardware._cores import usable_cores
from jaxperm._list_search._annealing import Annealed, Part, annealed
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._parts import divided, merged
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._list_search._ruin import LONGEST_EMPTIED
from jaxperm._model._population import Population
from jaxperm._model._stop import Stop
from jaxperm.algorithms._one_plan import OnePlan, Underway
from jaxperm.algorithms._search import Search, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import count, iota, random
from jaxperm.kernels.types import Flag, Index, Key

# Heat spreads the stops over more lists, and no move can empty a long one again. So long lists pay a toll.
# They also take their shape while it is hot, so their schedule runs with this power of the time.
_TOLL, _LINGERING = 6.0, 2


class DividedLists(OnePlan):
    title = "one plan, whose lists the members improve"

    def sized(self, search: Search, stop: Stop) -> Search:
        search = suggesting(search, population=max(2, usable_cores()))
        return suggesting(search, improve_limit=search.algorithm.population, improve_steps=self.usual_moves)

    def init(self, search: Search, population: Population) -> Underway:
        """Every item is out, so that the first generation builds a plan, unless that is to be revised."""
        if search.problem._is_a_revision:
            return Underway(self.plan_of(search, population.genes[0]), self.first_climates(search))
        blank = Plan(
            jnp.full(self.items, OUT, jnp.int32), jnp.zeros(self.items, jnp.int32), self.form.items.nodes
        )
        return Underway(blank, self.first_climates(search))

    def advanced(self, key: Key, search: Search, now: Underway, timing: Timing) -> tuple[Underway, Plan]:
        algorithm, batching, walk = search.algorithm, search.batching, self.walk(search)
        members, are_long = (
            chain_count(algorithm),
            self._has_long_lists(now.plan) & (not search.problem._is_a_revision),
        )
        before, after = (jnp.where(are_long, one**_LINGERING, one) for one in (timing.before, timing.after))
        span = self.stage(search, before), self.stage(search, after)
        toll = jnp.where(are_long, jnp.float32(_TOLL), 0)
        divide = partial(divided, form=self.form, lists=self.lists, members=members)
        owners = batching.once(divide, random.derive(key, members), now.plan)

        def improved(member: Index, climate: Climate) -> Annealed:
            part = Part(
                owners.of_items == member % owners.parts, owners.of_lists == member % owners.parts, toll
            )
            start = now.plan, part, climate
            return annealed(random.derive(key, member), self.form, walk, start, algorithm.improve_steps, span)

        outcomes = batching.spread(partial(batching.map, improved), iota(members), now.climates)
        last, best = merged(owners, outcomes)
        return Underway(last, outcomes.climate), best

    def _has_long_lists(self, plan: Plan) -> Flag:
        """Only sums count. Under a maximum, a list that a toll has emptied would never be filled again."""
        if any(part.way != SUM for part in self.form.parts if part.score < self.form.objectives):
            return jnp.bool_(False)
        return count(plan.lists >= 0) > LONGEST_EMPTIED * count((plan.lists >= 0) & (plan.places == 0))

    def parts(self, search: Search) -> dict[str, str]:
        members, moves = chain_count(search.algorithm), search.algorithm.improve_steps
        return {
            "improve": f"up to {members:,} parts by {moves:,} moves of ruin and recreate each",
            "replace": "the plan by its merged parts",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["ruin and recreate", "division"]
