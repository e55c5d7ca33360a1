"""The memetic algorithm for tours: each member is built greedily, and then improved by edge assembly."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._local_search._edge_assembly import EdgeAssembly
from jaxperm._local_search._or_opt import descended, descended_in_sweeps, nearest_neighbour_tour
from jaxperm._local_search._swept_assembly import SweptAssembly, link_uses
from jaxperm._model._population import Population, pick, rows_of
from jaxperm._structure._tours import Tour, Tours, adjacent
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._breeding import PARENTS
from jaxperm.algorithms._generation import Info, Search, State, count_unusable, scored
from jaxperm.algorithms._parameters import structure_of
from jaxperm.algorithms._sweeping import in_sweeps
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import count, invert, iota, load, random, sort_order, take, total
from jaxperm.kernels._arrays import rounding_error, worst
from jaxperm.kernels.types import Flag, Genes, Index, Key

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


def first() -> Generations:
    return Generations(jnp.int32(0), jnp.bool_(True), jnp.int32(0))


def step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    problem, algorithm, batching = search
    size, parents, rows = algorithm.population, state.population, iota(algorithm.population)
    alive, is_building, _ = state.experience
    affordable = _NODES_BUILT_AT_ONCE // Tours(problem, structure_of(algorithm)).size // 2 * 2
    least = jnp.where(timing.is_by_clock, max(2, len(batching.devices)), 2)
    built = jnp.clip(size if in_sweeps(algorithm) else affordable, least, size).astype(jnp.int32)
    is_built = is_building & (rows >= alive) & (rows < alive + built)
    mates = (rows < alive) & random.chance(random.derive(key, PARENTS), size + rows, algorithm.crossover_rate)
    works = jnp.where(is_building, is_built, mates)
    children, distances = _children(key, search, state, works, arrivals)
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


def _children(
    key: Key, search: Search, state: State, works: Bool[Array, "P"], arrivals: Arrivals | None
) -> tuple[Population, Int[Array, "P"]]:
    """One for each member, and the links in which that differs from its partner."""
    problem, algorithm, batching = search
    tours, (alive, is_building, idle) = Tours(problem, structure_of(algorithm)), state.experience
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
