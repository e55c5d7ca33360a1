"""The memetic algorithm for tours: each member is built greedily, and then improved by edge assembly."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._tours import Tour, Tours, adjacent
from jaxperm._local_search._edge_assembly import EdgeAssembly
from jaxperm._local_search._or_opt import descended, descended_in_sweeps, nearest_neighbour_tour
from jaxperm._local_search._swept_assembly import SweptAssembly, link_uses
from jaxperm._model._population import Population, pick, rows_of
from jaxperm._model._stop import Stop
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._breeding import PARENTS
from jaxperm.algorithms._competition import count_unusable, scored
from jaxperm.algorithms._cycles import ELITE
from jaxperm.algorithms._parameters import completed, in_sweeps
from jaxperm.algorithms._search import Info, Method, Search, State, Survival
from jaxperm.algorithms._sizes import suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import count, invert, iota, load, random, sort_order, take, total
from jaxperm.kernels._arrays import rounding_error, worst
from jaxperm.kernels.types import Flag, Genes, Index, Key

# The population by the length of the tour, between which it is interpolated.
_LENGTHS, _POPULATIONS = (16, 200, 1000, 3000, 20000), (16, 128, 128, 48, 12)
_NODES_BUILT_AT_ONCE = 2**14
# Building ends early once it has had this share of the time.
_TIME_FOR_BUILDING = 0.2
_FEWEST_ALIVE = 6
_IDLE_GENERATIONS = 12
# Takes the rows of two parents.
_Crossing = Callable[[Key, Index, Index], tuple[Tour, Index]]


class Generations(NamedTuple):
    alive: Index
    """The members at the top that take part."""
    is_building: Flag
    idle: Index
    """The generations since any member gained."""


class TourPopulation(Method):
    title = "a population of tours"
    reads = ("structure", "crossover_rate")
    seldom_evaluates = True

    def __init__(self, survival: Survival, evaluator: Evaluator) -> None:
        super().__init__(survival)
        self._evaluator = evaluator

    @property
    def evaluator(self) -> Evaluator:
        return self._evaluator

    def sized(self, search: Search, stop: Stop) -> Search:
        problem, algorithm, batching, _ = search
        members = np.interp(math.log(problem.space.max_length), np.log(_LENGTHS), _POPULATIONS)
        population = max(ELITE, batching.lanes) if in_sweeps(algorithm) else 4 * round(members / 4)
        search = search._replace(algorithm=completed(algorithm, crossover_rate=1.0))
        return suggesting(search, population=population)

    def init(self, search: Search, population: Population) -> Generations:
        return Generations(jnp.int32(0), jnp.bool_(True), jnp.int32(0))

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        problem, algorithm, batching, _ = search
        tours = Tours(problem, self.evaluator)
        size, parents, rows = algorithm.population, state.population, iota(algorithm.population)
        alive, is_building, _ = state.experience
        affordable = _NODES_BUILT_AT_ONCE // tours.size // 2 * 2
        least = jnp.where(timing.is_by_clock, max(2, len(batching.devices)), 2)
        built = jnp.clip(size if in_sweeps(algorithm) else affordable, least, size).astype(jnp.int32)
        is_built = is_building & (rows >= alive) & (rows < alive + built)
        mates = (rows < alive) & random.chance(
            random.derive(key, PARENTS), size + rows, algorithm.crossover_rate
        )
        works = jnp.where(is_building, is_built, mates)
        children, distances = _children(key, search, tours, state, works, arrivals)
        has_arrived = rows < (arrivals.size if arrivals else 0)
        is_born = works | has_arrived
        new, old = _lengths(children), _lengths(parents)
        replaces = (is_built & ~has_arrived) | (is_born & (new <= old + rounding_error(old)))
        has_gained = (is_born & (new < old - rounding_error(old))).any()
        distance = jnp.where(mates.any(), total(distances) / jnp.maximum(count(mates), 1), 1)
        experience = _next(state.experience, timing, size, built, has_gained, distance)
        is_dead = rows >= jnp.maximum(alive + count(is_built), 1)
        order = batching.once(sort_order, is_dead, jnp.where(replaces, new, old))
        population = pick(children, parents, take(jnp.where(replaces, rows, size + rows), order))
        archive, advanced = state.archive.offer(population, batching)
        builds = is_building | experience.is_building
        info = Info(count(is_born), count_unusable(children, is_born), advanced, builds)
        state = state._replace(population=population, archive=archive, experience=experience)
        return state, info, Offspring(children, is_born)

    @property
    def has_a_quick_plan(self) -> bool:
        return True

    def quick_plan(self, search: Search) -> Genes:
        tours = Tours(search.problem, self.evaluator)
        return tours.genes(nearest_neighbour_tour(jax.random.key(0, impl="threefry2x32"), tours))

    def parts(self, search: Search) -> dict[str, str]:
        return {
            "start": "paths through nearest neighbours",
            "improve": "each new tour by moves of two and three links",
            "cross": f"{search.algorithm.crossover_rate:.0%} of the members by {self._crossover}",
            "replace": "a parent by its child that gains most for the diversity that is lost",
        }

    def techniques(self, search: Search) -> list[str]:
        return ["greedy starts", "neighbour lists", "moves of two and three links", self._crossover]

    def patience(self, search: Search) -> float:
        return 50 + search.problem.space.max_length

    @property
    def _crossover(self) -> str:
        links = self.evaluator.links
        return "directed edge assembly" if links and links.is_directed else "edge assembly"


def _children(
    key: Key, search: Search, tours: Tours, state: State, works: Bool[Array, "P"], arrivals: Arrivals | None
) -> tuple[Population, Int[Array, "P"]]:
    """One for each member, and the links in which that differs from its partner."""
    _, algorithm, batching, _ = search
    alive, is_building, idle = state.experience
    parents, rows = state.population, iota(algorithm.population)
    sides = batching.spread(
        lambda genes: batching.map(lambda x: adjacent(tours.tour(x)), genes), parents.genes
    )
    crossing = (_crossing_in_sweeps if in_sweeps(algorithm) else _crossing)(
        tours, parents, sides, rows < alive
    )
    descent = descended_in_sweeps if in_sweeps(algorithm) else descended
    ring = batching.once(sort_order, rows >= alive, random.bits(random.derive(key, PARENTS), rows))
    partners = take(ring, (batching.once(invert, ring) + 1) % jnp.maximum(alive, 1))

    def rest(row: Index) -> tuple[Genes, Index]:
        return load(parents.genes, row), jnp.int32(0)

    def mate(row: Index) -> tuple[Genes, Index]:
        tour, distance = crossing(random.derive(key, ~row), row, load(partners, row))
        return tours.genes(tour).astype(parents.genes.dtype), distance

    def build(row: Index) -> tuple[Genes, Index]:
        # Only the first population can hold sequences that the user gave.
        greedy = nearest_neighbour_tour(random.derive(key, ~row), tours)
        given = tours.tour(load(parents.genes, row))
        start = jnp.where((idle == 0) & (_length(tours, given) < _length(tours, greedy)), given, greedy)
        return tours.genes(descent(tours, start)).astype(parents.genes.dtype), jnp.int32(0)

    def make(own: Array, works: Array) -> tuple[Population, Array]:
        # No generation does both. As native calls of their own, they compile side by side.
        stages = (partial(batching.switch, [rest, work]) for work in (build, mate))
        genes, distances = lax.cond(is_building, *stages, works.astype(jnp.int32), own)
        if arrivals:
            genes = jnp.where((own < arrivals.size)[:, None], take(jnp.asarray(arrivals.genes), own), genes)
        return scored(search, genes, works | (own < (arrivals.size if arrivals else 0))), distances

    # Dealt out in turn, so that every core gets its share of those that work.
    turns = np.argsort(np.arange(algorithm.population) % len(batching.devices), kind="stable")
    dealt, back = (jnp.asarray(order, jnp.int32) for order in (turns, np.argsort(turns)))
    made: tuple[Population, Array] = batching.spread(make, dealt, take(works, dealt))
    return rows_of(made, back)


def _crossing(tours: Tours, parents: Population, sides: Array, is_alive: Array) -> _Crossing:
    everyone = jnp.where(is_alive[:, None, None], sides, -1).transpose(1, 2, 0).reshape(tours.size, -1)
    return lambda key, x, y: EdgeAssembly(tours, load(sides, x), everyone).crossed(key, load(sides, y))


def _crossing_in_sweeps(tours: Tours, parents: Population, sides: Array, is_alive: Array) -> _Crossing:
    uses = link_uses(sides, is_alive, tours.is_directed)

    def crossed(key: Key, *rows: Index) -> tuple[Tour, Index]:
        x, y = (tours.tour(load(parents.genes, row)) for row in rows)
        return SweptAssembly(tours, x, uses, len(sides)).crossed(key, y)

    return crossed


def _next(
    now: Generations, timing: Timing, size: int, built: Index, has_gained: Flag, distance: Float[Array, ""]
) -> Generations:
    """Members die if the population would not converge in time. One that has converged is built anew."""
    alive, is_building, idle = now
    grown = jnp.minimum(alive + built, size)
    is_late = (
        timing.is_by_clock & (timing.after > _TIME_FOR_BUILDING) & (idle == 0) & (grown >= _FEWEST_ALIVE)
    )
    # It converges in about one generation for each link in which its members differ.
    is_behind = timing.is_by_clock & (1 - timing.after < (timing.after - timing.before) * distance)
    waited = jnp.where(has_gained, 0, idle + 1)
    has_converged = (waited > _IDLE_GENERATIONS) | (distance == 0)
    mated = (
        jnp.where(has_converged, 1, alive - (is_behind & (alive > _FEWEST_ALIVE))),
        has_converged,
        jnp.maximum(waited, has_converged),
    )
    building = grown, (grown < size) & ~is_late, idle * (grown < size)
    return Generations(*(jnp.where(is_building, a, b) for a, b in zip(building, mated, strict=True)))


def _length(tours: Tours, tour: Array) -> Array:
    costs = tours.cost(tour, jnp.roll(tour, -1))
    return jnp.where(jnp.isfinite(costs), costs, 0).sum()


def _lengths(group: Population) -> Array:
    lengths = group.scores.objectives[:, 0]
    return jnp.where(jnp.isfinite(group.scores.penalty), lengths, worst(lengths.dtype))
