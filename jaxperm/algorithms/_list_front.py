"""The memetic algorithm for lists with several objectives: each chain heads for a part of the front."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from jaxperm._hardware._cores import usable_cores
from jaxperm._list_search._annealing import Annealed, Part, annealed
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._list_search._sweeps import swept
from jaxperm._model._population import Population, rows_of
from jaxperm._model._stop import Stop
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._on_lists import OnLists
from jaxperm.algorithms._parameters import completed, in_sweeps
from jaxperm.algorithms._search import Info, Search, State, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import iota, load, random
from jaxperm.kernels.types import Batch, Flag, Index, Key

_CHAINS_PER_CORE, _ARCHIVE = 4, 1024
_LANES_PER_CHAIN, _MOVES_IN_A_SWEEP = 16, 128
# No weights lead to the hollows of a front, so this share of the chains starts from any of its points.
_STARTS_ANYWHERE = 0.25
# They start from good plans, and so skip this share of the schedule.
_SKIPPED = 0.3


class ListFront(OnLists):
    title = "chains that anneal lists, each towards a part of the front"
    reads = (*OnLists.reads, "archive")

    def sized(self, search: Search, stop: Stop) -> Search:
        search = search._replace(algorithm=completed(search.algorithm, archive=_ARCHIVE, elitist=True))
        chains, moves = _CHAINS_PER_CORE * max(2, usable_cores()), self.usual_moves // _CHAINS_PER_CORE
        if in_sweeps(search.algorithm):
            chains, moves = search.batching.lanes // _LANES_PER_CHAIN, self.usual_sweeps
        return suggesting(search, population=chains, improve_limit=chains, improve_steps=moves)

    def init(self, search: Search, population: Population) -> tuple[Climate, Index]:
        """With the generations so far."""
        return self.first_climates(search), jnp.int32(0)

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        problem, algorithm, batching, _ = search
        walk, (front, size), (climates, generations) = self.walk(search), state.archive, state.experience
        objectives, chains = len(problem.searched), chain_count(algorithm)
        offsets = (front.scores.objectives - front.scores.objectives.min(axis=0, keepdims=True)).astype(
            jnp.float32
        )
        scales = self.form.scales[:objectives]
        ranges = jnp.maximum(jnp.nan_to_num(offsets.max(axis=0)), scales)

        steps, span = (
            algorithm.improve_steps,
            (jnp.maximum(_SKIPPED + (1 - _SKIPPED) * timing.after, self.stage(search, timing.after)),) * 2,
        )

        def annealed_from(key: Key, plan: Plan, climate: Climate, starts_afresh: Flag) -> Annealed:
            if in_sweeps(algorithm):
                return swept(key, self.form, walk, (plan, climate), (steps, _MOVES_IN_A_SWEEP), span)
            plan = plan._replace(lists=jnp.where(starts_afresh, OUT, plan.lists))
            return annealed(
                key, self.form, walk, (plan, Part.whole(self.items, self.lists), climate), steps, span
            )

        def improved(row: Index, climate: Climate) -> tuple[Climate, Batch]:
            own = random.derive(key, row)
            # A chain stays near one direction, so that its temperature and its prices go on fitting.
            lasting = random.derive(
                jax.random.key(0, impl="threefry2x32"), row + chains * (generations // 16)
            )
            shares = (random.uniform(lasting, iota(objectives)) ** 3 + 1e-3) * (
                0.5 + random.uniform(own, iota(objectives))
            )
            weights = shares / ranges / (shares / ranges * scales).sum()
            best = lax.argmin((offsets * weights[None]).sum(axis=1), 0, jnp.int32)
            at = jnp.where(random.chance(own, -1, _STARTS_ANYWHERE), random.below(own, -2, size), best)
            plan = self.plan_of(search, load(front.genes, at))
            climate = climate._replace(weights=jnp.append(weights, climate.weights[objectives:]))
            outcome = annealed_from(
                random.derive(own, 0),
                plan,
                climate,
                (generations == 0) & (row > 0) & (not problem._is_a_revision),
            )
            plans = jax.tree.map(lambda *both: jnp.stack(both), outcome.best, outcome.last)
            return outcome.climate, lax.map(partial(self.genes_of, search), plans)

        def make(rows: Index, climates: Climate) -> tuple[Climate, Population]:
            climates, genes = batching.map(improved, rows, climates)
            children = scored(search, genes.reshape(-1, problem.space.max_length))
            return climates, jax.tree.map(lambda one: one.reshape(len(rows), 2, *one.shape[1:]), children)

        climates, children = batching.spread(make, iota(chains), climates)
        children = jax.tree.map(lambda one: one.reshape(2 * chains, *one.shape[2:]), children)
        offspring = Offspring(children, jnp.ones(2 * chains, bool))
        offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
        state, info, offspring = concluded(
            search, state._replace(experience=(climates, generations + 1)), offspring
        )
        spaced = iota(algorithm.population) * state.archive.size // algorithm.population
        return state._replace(population=rows_of(state.archive.members, spaced)), info, offspring

    def parts(self, search: Search) -> dict[str, str]:
        chains, moves = chain_count(search.algorithm), search.algorithm.improve_steps
        (way,) = self.techniques(search)
        return {
            "improve": f"{chains:,} points by {moves:,} steps of {way}, on weighted sums",
            "replace": "the points that a child beats",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["exchanges of strings in sweeps" if in_sweeps(search.algorithm) else "ruin and recreate"]
