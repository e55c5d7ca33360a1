"""Every algorithm as pure functions: `init` gives the first state, and `step` the next generation's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population, Scores, concatenate, pick, rows_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import score
from jaxperm.algorithms import _population_sizing as _sizing
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._breeding import PARENTS, RANKING, TUNING, Breeder, Matings, Odds, draw_matings
from jaxperm.algorithms._credit import tallies
from jaxperm.algorithms._parameters import (
    ASCHEA,
    NSGA2,
    Algorithm,
    StochasticRanking,
    has_local_search,
    is_elitist,
    is_mostly_local_search,
)
from jaxperm.algorithms._population_sizing import Sizing, Turn
from jaxperm.algorithms._stochastic_ranking import stochastic_order
from jaxperm.algorithms._survival import ranked_on
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels import count, iota, random, take
from jaxperm.kernels._rounding import quotient
from jaxperm.kernels.types import Batch, Flag, Genes, Index, Key, Share
from jaxperm.operators._adaptation import Record, Tally
from jaxperm.operators._selection import rank_roulette, tournament
from jaxperm.pareto._archive import Archive

# Every point of the front is decoded and checked on the host.
_LARGEST_USUAL_FRONT = 2**14


class Search(NamedTuple):
    """What stays the same through a run."""

    problem: BaseProblem
    algorithm: Algorithm
    batching: Batching


class State(NamedTuple):
    population: Population
    """Sorted best first."""
    archive: Archive
    crossovers: Record
    mutations: Record
    sizing: Sizing | None
    """ASCHEA's populations, which share the rows of `population`."""
    tuning: Any
    """What the problem's own operators have learnt."""
    experience: Any = None
    """What the memetic algorithm carries from one generation to the next."""

    @property
    def tallies(self) -> tuple[Tally, Tally]:
        return self.crossovers.whole, self.mutations.whole


class Info(NamedTuple):
    evaluations: Index
    unusable: Index
    """How many individuals had a NaN or infinite score."""
    advanced: Flag
    """Whether the best front gained a point."""
    built: Flag
    """Whether the children were constructed, which can take far longer than breeding them."""


def init(key: Key, search: Search, given: Batch, given_rows: Index) -> tuple[State, Info]:
    """The first `given_rows` rows of `given` join the first population."""

    def make(rows: Int[Array, "p"]) -> Population:
        return scored(search, first_genes(key, search, given, given_rows, rows))

    return settle(key, search, search.batching.spread(make, first_rows(search, given)))


def step(
    key: Key, search: Search, state: State, progress: Share, arrivals: Arrivals | None = None
) -> tuple[State, Info, Offspring]:
    if state.tuning is not None:
        search = search._replace(problem=search.problem._changed(operator_parameters=state.tuning))
    problem, algorithm, batching = search

    def make(matings: Matings) -> tuple[Population, Scores | None]:
        crossed, genes = offspring(key, search, state, matings, progress)
        children = scored(search, arrivals.placed(matings, genes) if arrivals else genes, matings.is_wanted)
        if not algorithm.isolate_mutation:
            return children, None
        branches = [lambda genes, known: known, lambda genes, known: score(problem, genes)]
        mutated = _is_mutated(algorithm, matings).astype(jnp.int32)
        return children, batching.switch(branches, mutated, crossed, children.scores)

    matings = select(key, search, state)
    matings = arrivals.make_room(algorithm, matings) if arrivals else matings
    children, unmutated = batching.spread(make, matings)
    is_born = jnp.ones(algorithm.population, bool) if matings.is_wanted is None else matings.is_wanted
    admitted = arrivals.admitted(children, state.population) if arrivals else children
    state, info = absorb(key, search, state, matings, children, unmutated, admitted)
    if arrivals and arrivals.come_alone is not None:
        is_born = (iota(algorithm.population) < arrivals.size) | (arrivals.size == 0)
        info = info._replace(evaluations=jnp.asarray(arrivals.size))
    return state, info, Offspring(children, is_born)


def first_rows(search: Search, given: Batch) -> Int[Array, "P"]:
    return iota(max(len(given), _sizing.first_size(search.algorithm, search.problem.space)))


def first_genes(key: Key, search: Search, given: Batch, given_rows: Index, rows: Int[Array, "p"]) -> Batch:
    toolkit = Toolkit(search.problem, search.algorithm, in_lockstep=not search.batching.native)
    build = toolkit.construction(_sizing.sizes(search.algorithm)[0])
    built = search.batching.map(lambda row: build(random.derive(key, row)), rows)
    return jnp.where((rows < given_rows)[:, None], take(given, rows), built)


def settle(key: Key, search: Search, first: Population) -> tuple[State, Info]:
    """The state that a scored first population gives."""
    algorithm = search.algorithm
    capacity = 1
    if isinstance(algorithm, NSGA2) and len(search.problem.searched) > 1:
        capacity = max(algorithm.archive, min(algorithm.population, _LARGEST_USUAL_FRONT))
    records = Record.empty(len(algorithm.crossovers)), Record.empty(len(algorithm.mutations))
    # Competing with its own copy gives it the shapes of later generations, so that code is traced once.
    population, sizing = _sizing.empty(algorithm, first) if isinstance(algorithm, ASCHEA) else (first, None)
    archive = Archive.empty(first, capacity)
    state = State(population, archive, *records, sizing, search.problem.operator_parameters)
    return _compete(key, search, state, first, jnp.int32(len(first.genes)))


def shares(algorithm: Algorithm, state: State) -> tuple[Float[Array, "K"], Float[Array, "J"]]:
    """The probability of each crossover and of each mutation."""
    return (
        state.crossovers.probabilities(algorithm.adaptation, algorithm.crossover_floor),
        state.mutations.probabilities(algorithm.adaptation, algorithm.mutation_floor),
    )


def penalty_weights(search: Search, state: State) -> Float[Array, "C"]:
    """Those of the population that runs next. Empty if the algorithm has none."""
    turn = _turn(search, state)
    return turn.weights if turn else jnp.zeros(0, jnp.float32)


def leaders(search: Search, state: State, size: int) -> Batch:
    """The best of the population that runs next."""
    turn = _turn(search, state)
    return take(state.population.genes, (turn.offset if turn else 0) + iota(size))


def select(key: Key, search: Search, state: State) -> Matings:
    algorithm, size, turn = search.algorithm, search.algorithm.population, _turn(search, state)
    crossovers, mutations = map(
        Odds, (algorithm.crossover_rate, algorithm.mutation_rate), shares(algorithm, state)
    )
    choosing = random.derive(key, PARENTS)
    if turn and isinstance(algorithm, ASCHEA):
        parents = _sizing.parents(choosing, algorithm, search.batching, state.population, turn)
    elif isinstance(algorithm, NSGA2) and algorithm.selection == "rank-roulette":
        parents = rank_roulette(choosing, size, size + size % 2).reshape(-1, 2)
    else:
        parents = tournament(choosing, size, size + size % 2, algorithm.tournament).reshape(-1, 2)
    improve_rate = jnp.minimum(
        algorithm.improve_rate, quotient(algorithm.improve_limit, turn.size if turn else size)
    )
    matings = draw_matings(key, parents, size, crossovers, mutations, improve_rate)
    return _thinned(algorithm, matings, turn) if turn else matings


def offspring(
    key: Key, search: Search, state: State, matings: Matings, progress: Share
) -> tuple[Batch, Batch]:
    """The children as crossover leaves them, and as they end up."""
    (problem, algorithm, batching), turn = search, _turn(search, state)
    toolkit = Toolkit(problem, algorithm, turn.weights if turn else None, in_lockstep=not batching.native)
    breeder = Breeder(key, toolkit, batching, matings)
    crossed = breeder.cross(state.population.genes, toolkit.construction(turn.size) if turn else None)
    genes = breeder.mutate(crossed)
    return crossed, breeder.improve(progress, genes) if has_local_search(algorithm) else genes


def absorb(
    key: Key,
    search: Search,
    state: State,
    matings: Matings,
    children: Population,
    unmutated: Scores | None,
    admitted: Population | None = None,
) -> tuple[State, Info]:
    """Credits the operators, and lets scored children, or others in their place, compete."""
    algorithm, turn = search.algorithm, _turn(search, state)
    toolkit = Toolkit(search.problem, algorithm)
    crossing, mutating = tallies(toolkit, state.population, matings, children.scores, unmutated)
    children = children if admitted is None else admitted
    adaptation = algorithm.adaptation, algorithm.memory, algorithm.learning_rate
    state = state._replace(
        population=state.population if is_elitist(algorithm) else children,
        crossovers=state.crossovers.add(crossing, *adaptation),
        mutations=state.mutations.add(mutating, *adaptation),
    )
    born = turn.children if turn else jnp.int32(algorithm.population)
    if turn:
        # Copies of the last child fill up, and change nothing in the archive.
        wanted = jnp.minimum(iota(algorithm.population), born - 1)
        children = rows_of(children, wanted * (algorithm.population // born))
    state, info = _compete(key, search, state, children, born)
    is_mutated = _is_mutated(algorithm, matings)
    if state.tuning is not None:
        wins = mutating.wins.sum().astype(jnp.int32)
        adapt = search.problem.adapt_operators
        tuning = adapt(random.derive(key, TUNING), wins, count(is_mutated), info.advanced)
        state = state._replace(tuning=tuning)
    extra = 0 if unmutated is None else count(is_mutated)
    return state, info._replace(evaluations=born + extra, built=turn.builds if turn else info.built)


def _turn(search: Search, state: State) -> Turn | None:
    if state.sizing is None or not isinstance(search.algorithm, ASCHEA):
        return None
    return _sizing.next_turn(search.algorithm, search.problem.space, state.sizing)


def _thinned(algorithm: Algorithm, matings: Matings, turn: Turn) -> Matings:
    """Only the children that are needed, evenly spaced so that every core gets its share."""
    number, skipped = jnp.divmod(iota(algorithm.population), algorithm.population // turn.children)
    matings, is_wanted = rows_of(matings, number), (skipped == 0) & (number < turn.children)
    breeds = is_wanted & ~turn.builds
    return matings._replace(
        crossover=jnp.where(
            breeds, matings.crossover, len(algorithm.crossovers) + is_wanted.astype(jnp.int32)
        ),
        mutation=jnp.where(breeds, matings.mutation, len(algorithm.mutations)),
        improves=matings.improves & breeds,
        is_wanted=is_wanted,
    )


def scored(search: Search, genes: Batch, is_wanted: Bool[Array, "P"] | None = None) -> Population:
    # Each row is hashed while it is in the cache. Returning its genes too would copy them.
    @jax.jit
    def described(row: Genes) -> Any:
        return Population.of(row, score(search.problem, row))[1:]

    def skipped(row: Genes) -> Any:
        return jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), described.eval_shape(row))

    if is_wanted is None:
        return Population(genes, *search.batching.map(described, genes))
    return Population(
        genes, *search.batching.switch([skipped, described], is_wanted.astype(jnp.int32), genes)
    )


def count_unusable(children: Population, is_born: Bool[Array, "P"]) -> Index:
    # The penalty can be a constant, which XLA would take seconds to sum while compiling.
    return count(jnp.isinf(lax.optimization_barrier(children.scores.penalty)) & is_born)


def _is_mutated(algorithm: Algorithm, matings: Matings) -> Bool[Array, "P"]:
    return matings.mutation < len(algorithm.mutations)


def contenders(
    algorithm: Algorithm, archive: Archive, survivors: Population, children: Population
) -> Population:
    """Who may enter the archive. NSGA-II has put its best first, so a small archive need not rank all."""
    capacity = len(archive.members.genes)
    if isinstance(algorithm, NSGA2) and capacity < algorithm.population:
        return jax.tree.map(lambda column: column[:capacity], survivors)
    return children


def _compete(key: Key, search: Search, state: State, children: Population, born: Index) -> tuple[State, Info]:
    _, algorithm, batching = search
    population, sizing = state.population, state.sizing
    is_rare = is_mostly_local_search(algorithm)
    if sizing is not None and isinstance(algorithm, ASCHEA):
        population, sizing = _sizing.admit(algorithm, batching, population, sizing, children, born)
    else:
        # Children come first and so win ties, which lets the population drift across plateaus.
        rivals = (
            concatenate(children.scores, population.scores),
            jnp.concatenate([children.hashes, population.hashes]),
        )
        if isinstance(algorithm, StochasticRanking):
            order = batching.once(
                stochastic_order, random.derive(key, RANKING), algorithm.objective_chance, *rivals
            )
        else:
            order = ranked_on(batching, *rivals, is_rare)
        population = pick(children, population, order[: algorithm.population])
    archive, advanced = state.archive.offer(
        contenders(algorithm, state.archive, population, children), batching, is_rare
    )
    info = Info(born, count_unusable(children, iota(len(children.genes)) < born), advanced, jnp.bool_(False))
    return state._replace(population=population, archive=archive, sizing=sizing), info
