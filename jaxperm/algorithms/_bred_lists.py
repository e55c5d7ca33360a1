"""The memetic algorithm for a small plan of lists: chains anneal the children of a population."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxperm._hardware._cores import usable_cores
from jaxperm._list_search._annealing import Part, annealed
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._crossover import distance, exchanged_lists
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._model._population import Population, rows_of
from jaxperm._model._stop import Stop
from jaxperm.algorithms import _elite
from jaxperm.algorithms._annealed_population import after_a_generation, have_agreed
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import scored
from jaxperm.algorithms._cycles import Cycles, patience_in_cycles
from jaxperm.algorithms._on_lists import OnLists
from jaxperm.algorithms._search import Info, Search, State, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import either, iota, random
from jaxperm.kernels._loops import when
from jaxperm.kernels.types import Batch, Genes, Index, Key, Share

MOST_ITEMS_BRED = 224
_MOVES_PER_ITEM, _ELITE = 128, 8
# The share of the schedule through which a child cools.
_LEAST_HEAT, _MOST_HEAT = 0.5, 0.8


class ListChain(NamedTuple):
    plan: Plan
    climate: Climate
    phase: Share
    """Where it is in the schedule."""
    stride: Share
    """What a generation adds to that."""


class BredLists(OnLists):
    title = "chains that ruin and recreate lists, and a population of their best"

    def sized(self, search: Search, stop: Stop) -> Search:
        chains, moves = max(2, usable_cores()), min(self.usual_moves, _MOVES_PER_ITEM * self.items)
        return suggesting(search, population=max(_ELITE, chains), improve_limit=chains, improve_steps=moves)

    def init(self, search: Search, population: Population) -> Cycles:
        """Every cycle is over, so that each chain starts one at once."""
        count, zero = chain_count(search.algorithm), jnp.int32(0)
        blank, ones = jnp.zeros((count, self.items), jnp.int32), jnp.ones(count, jnp.float32)
        chains: Any = ListChain(Plan(blank, blank, blank), self.first_climates(search), ones, ones)
        return Cycles(chains, rows_of(population, iota(count)), zero, zero, zero)

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        _, algorithm, batching, _ = search
        walk, (chains, _, started, *_) = self.walk(search), state.experience

        def improved(row: Index, chain: ListChain) -> tuple[ListChain, Genes]:
            # A cycle that would outlast the search is run faster.
            hurried = (
                (1 - chain.phase) * (timing.after - timing.before) / jnp.maximum(1 - timing.before, 1e-6)
            )
            span = chain.phase, jnp.minimum(chain.phase + jnp.maximum(chain.stride, hurried), 1)
            start = chain.plan, Part.whole(self.items, self.lists), chain.climate
            outcome = annealed(random.derive(key, row), self.form, walk, start, algorithm.improve_steps, span)
            genes = self.genes_of(search, outcome.best)
            return ListChain(outcome.last, outcome.climate, span[1], chain.stride), genes

        def restarted(row: Index, number: Index, chain: ListChain) -> ListChain:
            restart = partial(self._restarted, random.derive(key, ~row), search, state, timing, number)
            return when(chain.phase >= 1, restart, chain)

        # Two native calls, which compile side by side.
        def make(rows: Index, numbers: Index, chains: ListChain) -> tuple[ListChain, Population]:
            chains, genes = batching.map(improved, rows, batching.map(restarted, rows, numbers, chains))
            return chains, scored(search, genes)

        def distances(x: Genes, rows: Batch) -> Index:
            own = self.plan_of(search, x)
            return lax.map(lambda y: distance(self.form, own, self.plan_of(search, y), self.lists), rows)

        restarts = chains.phase >= 1
        numbers = started + jnp.cumsum(restarts, dtype=jnp.int32) - restarts
        chains, children = batching.spread(make, iota(len(restarts)), numbers, chains)
        return after_a_generation(search, state, (chains, children), distances, timing, arrivals)

    def _restarted(
        self, key: Key, search: Search, state: State, timing: Timing, number: Index, chain: ListChain
    ) -> ListChain:
        filled = state.experience.filled
        *parents, is_fresh = _elite.parents(
            random.derive(key, 0), state.population, filled, number, timing.stage
        )
        plans = lax.map(partial(self.plan_of, search), jnp.stack(parents))
        x, y = (jax.tree.map(lambda rows: rows[at], plans) for at in (0, 1))  # noqa: B023
        child = either(is_fresh, x, exchanged_lists(random.derive(key, 1), self.form, x, y, self.lists))
        # The best of the first population may be a plan that the user gave. All other fresh cycles build one.
        child = child._replace(
            lists=jnp.where(is_fresh & (number > 0) & (not search.problem._is_a_revision), OUT, child.lists)
        )
        heat = jnp.where(is_fresh, 1, _LEAST_HEAT + (_MOST_HEAT - _LEAST_HEAT) * random.uniform(key, 0))
        heat = 1 - self.stage(search, 1 - heat)
        return ListChain(child, chain.climate, 1 - heat, 1.001 * heat / self._generations_in_a_cycle(search))

    def _generations_in_a_cycle(self, search: Search) -> int:
        return -(-_MOVES_PER_ITEM * self.items // search.algorithm.improve_steps)

    def parts(self, search: Search) -> dict[str, str]:
        chains, moves = chain_count(search.algorithm), search.algorithm.improve_steps
        return {
            "cross": "each cycle starts from route exchange",
            "improve": f"{chains:,} chains of {moves:,} moves of ruin and recreate",
            "replace": f"{_elite.DESCRIPTION} in their links",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["ruin and recreate", "route exchange"]

    def patience(self, search: Search) -> float:
        return patience_in_cycles(search, self._generations_in_a_cycle(search))

    def has_settled(self, search: Search, stalled: int, experience: Cycles) -> bool:
        return have_agreed(search, stalled, experience)
