"""The memetic algorithm for several objectives: each chain anneals towards its own part of the front, and in
between explores the neighbours of the front's points.

After Lust and Teghem, "Two-Phase Pareto Local Search for the Biobjective Traveling Salesman Problem".
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxperm._local_search._chains import BLOCK, Chain
from jaxperm._local_search._general_annealing import GeneralAnnealing
from jaxperm._local_search._new_points import NewPoints, front_of
from jaxperm._model._population import rows_of
from jaxperm._model._stop import Stop
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._cycles import InCycles
from jaxperm.algorithms._parameters import completed
from jaxperm.algorithms._search import Info, Search, State
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import count, either, iota, load, loop, pairwise_sum, random
from jaxperm.kernels.types import Genes, Index, Key

_GENES_COLLECTED, _FEWEST_SLOTS, _MOST_SLOTS = 2**16, 8, 256
# The share of the generations that explore, at the start of a search and at its end.
_EXPLORING = 0.35, 0.9
_BLOCKS_FOR_A_POINT = 4
_LEAST_WEIGHT = 1e-3
_ARCHIVES, _LEAST_ARCHIVE = {2: 4096, 3: 2048}, 1024
_GOLDEN = np.uint32(0x9E3779B9)


class FrontSearch(InCycles):
    title = "chains that each head for a part of the front, and Pareto local search"
    reads = (*InCycles.reads, "archive")

    def sized(self, search: Search, stop: Stop) -> Search:
        archive = _ARCHIVES.get(len(search.problem.searched), _LEAST_ARCHIVE)
        algorithm = completed(search.algorithm, archive=archive, elitist=True)
        return super().sized(search._replace(algorithm=algorithm), stop)

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        problem, algorithm, batching, _ = search
        improver = cast(GeneralAnnealing, self.improver)
        evaluator, (chains, _, started, *_) = self.evaluator, state.experience
        (front, size), steps, length = state.archive, algorithm.improve_steps, problem.space.max_length
        is_feasible, objectives = front.scores.penalty[0] == 0, front.scores.objectives
        points = front_of(objectives, size * is_feasible)
        offsets = (objectives - objectives.min(axis=0, keepdims=True)).astype(jnp.float32)
        scales = evaluator.scales[: objectives.shape[1]]
        ranges = jnp.maximum(jnp.nan_to_num(offsets.max(axis=0)), scales)
        slots = int(np.clip(min(_GENES_COLLECTED // length, steps // 16), _FEWEST_SLOTS, _MOST_SLOTS))
        legs = max(1, steps // (_BLOCKS_FOR_A_POINT * BLOCK))
        chance = _EXPLORING[0] + (_EXPLORING[1] - _EXPLORING[0]) * timing.stage**2
        explores = is_feasible & (started > 0) & random.chance(key, 0, chance)
        restarts = (chains.phase >= 1) & ~explores

        def best_for(weights: Float[Array, "M"]) -> Genes:
            blend = sum(column * weight for column, weight in zip(offsets.T, weights, strict=True))
            return load(front.genes, lax.argmin(blend, 0, jnp.int32)).astype(jnp.int32)

        def any_point(key: Key, number: Index | int) -> Genes:
            return load(front.genes, random.below(key, number, size)).astype(jnp.int32)

        def restarted(key: Key, chain: Chain, number: Index) -> Chain:
            weights = _direction(key, number, len(ranges)) / ranges
            jittered = weights * (0.5 + random.uniform(key, len(ranges) + iota(len(ranges))))
            # No weights lead to the hollows of a front.
            x = jnp.where(random.chance(key, -1, 0.25), any_point(key, -2), best_for(weights))
            is_fresh = number < len(chains.phase)
            x = self.start_of_a_cycle(
                random.derive(key, 1), search, x, best_for(jittered), is_fresh, number % 2 == 1
            )
            return improver.restarted(chain, x, is_fresh, number, timing.before)._replace(
                weights=weights / pairwise_sum(weights * scales)
            )

        def neighbours(key: Key, chain: Chain) -> Array | None:
            if evaluator.neighbours is None or evaluator.blends is None:
                return None
            nearest = lax.argmin(
                abs(evaluator.blends - (chain.weights * scales)[None]).max(axis=1), 0, jnp.int32
            )
            return load(
                evaluator.neighbours,
                jnp.where(explores, random.below(key, 1, len(evaluator.blends)), nearest),
            )

        def run(chain: Chain, row: Index, number: Index) -> tuple[Chain, Array, Array]:
            own = random.derive(key, row)
            chain = lax.cond(
                load(restarts, row), lambda: restarted(random.derive(own, 0), chain, number), lambda: chain
            )
            phase, course = improver.planned(problem, chain, steps, timing.before, timing.after, is_feasible)

            def leg(number: Index, now: tuple[Chain, Genes, NewPoints]) -> Any:
                key = random.derive(own, 1 + number)
                start = chain._replace(x=jnp.where(explores, any_point(key, 0), chain.x))
                way = course._replace(
                    neighbours=neighbours(key, chain), front=(points, size), explores=explores
                )
                moves = jnp.where(explores, steps // legs, steps)
                return improver.collecting(random.derive(key, 0), problem, start, way, moves, now[2])

            onward, best, new_points = loop(
                0, jnp.where(explores, legs, 1), leg, (chain, chain.x, NewPoints.empty(slots, length, points))
            )
            genes = jnp.concatenate([best[None], new_points.genes]).astype(front.genes.dtype)
            return (
                either(explores, chain, onward._replace(phase=phase)),
                genes,
                jnp.append(True, new_points.is_filled),
            )

        def make(*batch: Any) -> tuple[Chain, Offspring]:
            chains, genes, is_born = batching.map(run, *batch)
            children = scored(search, genes.reshape(-1, length), is_born.ravel())
            return chains, Offspring(
                jax.tree.map(lambda one: one.reshape(*is_born.shape, *one.shape[1:]), children), is_born
            )

        numbers = started + jnp.cumsum(restarts, dtype=jnp.int32) - restarts
        chains, finds = batching.spread(make, chains, iota(len(restarts)), numbers)
        offspring = jax.tree.map(lambda one: one.reshape(one.shape[0] * one.shape[1], *one.shape[2:]), finds)
        offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
        experience = state.experience._replace(chains=chains, started=started + count(restarts))
        state, info, offspring = concluded(search, state._replace(experience=experience), offspring)
        # The population is only the front's loneliest points, for islands to pass on.
        return (
            state._replace(population=rows_of(state.archive.members, iota(algorithm.population))),
            info,
            offspring,
        )

    def parts(self, search: Search) -> dict[str, str]:
        points = search.method.survival.archive_size(search)
        return super().parts(search) | {"replace": f"a front of at most {points:,} points"}

    def techniques(self, search: Search) -> list[str]:
        return [*super().techniques(search), "Pareto local search"]


def _direction(key: Key, number: Index, objectives: int) -> Float[Array, "M"]:
    """Each objective alone comes first. Two are then blended by the golden ratio, and more at random."""
    if objectives == 2:
        share = ((number.astype(jnp.uint32) * _GOLDEN) >> 8).astype(jnp.float32) * 2.0**-24
        share = share * share * (3 - 2 * share)
        blend = jnp.stack([share, 1 - share])
    else:
        blend = jnp.stack([random.exponential(random.bits(key, at)) ** 2 for at in range(objectives)])
    return (
        jnp.where(number < objectives, iota(objectives) == number, blend / pairwise_sum(blend))
        + _LEAST_WEIGHT
    )
