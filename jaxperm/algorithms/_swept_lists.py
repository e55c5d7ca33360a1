"""The sweep form of the memetic algorithm for lists: each member proposes a move on the one plan."""

from jaxperm._list_search._climate import Climate
from jaxperm._list_search._plans import Plan
from jaxperm._list_search._sweeps import swept
from jaxperm._model._population import Population
from jaxperm._model._stop import Stop
from jaxperm.algorithms._one_plan import OnePlan, Underway
from jaxperm.algorithms._search import Search, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels.types import Key

_MOVES_PER_LANE, _MOVES_PER_ITEM = 8, 32


class SweptLists(OnePlan):
    title = "one plan, on which the members propose moves"

    def sized(self, search: Search, stop: Stop) -> Search:
        members = min(_MOVES_PER_LANE * search.batching.lanes, _MOVES_PER_ITEM * self.items)
        search = suggesting(search, population=members, improve_steps=self.usual_sweeps)
        return suggesting(search, improve_limit=search.algorithm.population)

    def init(self, search: Search, population: Population) -> Underway:
        return Underway(self.plan_of(search, population.genes[0]), Climate.first(self.form))

    def advanced(self, key: Key, search: Search, now: Underway, timing: Timing) -> tuple[Underway, Plan]:
        size = search.algorithm.improve_steps, chain_count(search.algorithm)
        span = self.stage(search, timing.before), self.stage(search, timing.after)
        outcome = swept(key, self.form, self.walk(search), now, size, span)
        return Underway(outcome.last, outcome.climate), outcome.best

    def parts(self, search: Search) -> dict[str, str]:
        members, sweeps = chain_count(search.algorithm), search.algorithm.improve_steps
        return {
            "improve": f"{sweeps:,} sweeps of {members:,} exchanges of strings",
            "replace": "the plan by all accepted moves that share no list",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["exchanges of strings in sweeps"]
