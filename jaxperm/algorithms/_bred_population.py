"""Children of good sequences are improved and admitted, as the problem's `Breeding` says."""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import lax

from jaxperm._model._population import Population
from jaxperm._model._stop import Stop
from jaxperm._model._teamwork import Breeding
from jaxperm._model._user_code import sequence_from
from jaxperm.algorithms import _elite
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._parameters import in_sweeps
from jaxperm.algorithms._search import Info, Method, Search, State, chain_count
from jaxperm.algorithms._team_sizes import team_of, usual_workers
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import iota, random
from jaxperm.kernels.types import Batch, Genes, Index, Key

_MEMBERS_PER_CHILD = 6


class Births(NamedTuple):
    born: Index
    filled: Index
    """The members at the top that have been improved."""


class BredPopulation(Method):
    title = "a population that is bred in the problem's own way"
    reads = ("improve_steps", "improve_limit")
    has_chains = True

    def sized(self, search: Search, stop: Stop) -> Search:
        return team_of(
            search, stop, usual_workers(search), _MEMBERS_PER_CHILD, int(_breeding_of(search).moves)
        )

    def init(self, search: Search, population: Population) -> Births:
        return Births(jnp.int32(0), jnp.int32(0))

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        problem, algorithm, batching, _ = search
        breeding = _breeding_of(search)
        members, (born, filled), size = state.population, state.experience, chain_count(algorithm)

        # Two native calls, which compile side by side.
        def crossed(row: Index) -> Any:
            own = random.derive(key, row)
            x, y, is_fresh = _elite.parents(random.derive(own, 0), members, filled, born + row, timing.stage)
            return breeding.cross(random.derive(own, 1), x, y, is_fresh)

        def improved(row: Index, start: Any) -> Genes:
            return sequence_from(
                problem, breeding.improve, random.derive(key, ~row), start, algorithm.improve_steps
            )

        def make(rows: Index) -> Population:
            return scored(search, batching.map(improved, rows, batching.map(crossed, rows)))

        def distances(x: Genes, rows: Batch) -> Index:
            return lax.map(lambda y: breeding.distance(x, y.astype(jnp.int32)), rows)

        children = batching.spread(make, iota(size))
        offspring = Offspring(children, jnp.ones(size, bool))
        offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
        members, filled = batching.once(
            _elite.admitting(distances), members, filled, *offspring, timing.stage
        )
        return concluded(
            search, state._replace(population=members, experience=Births(born + size, filled)), offspring
        )

    def parts(self, search: Search) -> dict[str, str]:
        return {
            "cross": f"{chain_count(search.algorithm):,} pairs by the problem's own crossover",
            "improve": f"each child by {search.algorithm.improve_steps:,} of the problem's own moves",
            "replace": _elite.DESCRIPTION,
        }


def _breeding_of(search: Search) -> Breeding:
    return cast(Breeding, search.problem.teamwork(in_sweeps(search.algorithm)))
