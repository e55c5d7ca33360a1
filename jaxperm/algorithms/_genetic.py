"""A generation of a genetic algorithm: select, cross, mutate, improve, and let the children compete."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxperm._model._population import Population, Scores, rows_of
from jaxperm._model._stop import Stop
from jaxperm._model._user_code import score
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._breeding import PARENTS, TUNING, Breeder, Matings, Odds, draw_matings
from jaxperm.algorithms._competition import compete, scored
from jaxperm.algorithms._credit import tallies
from jaxperm.algorithms._parameters import Algorithm, has_local_search, in_sweeps, is_elitist, operator_name
from jaxperm.algorithms._population_sizing import Turn
from jaxperm.algorithms._search import Info, Method, Search, State
from jaxperm.algorithms._sizes import steps_in_sweeps, suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels import count, iota, random, take
from jaxperm.kernels._rounding import quotient
from jaxperm.kernels.types import Batch, Key, Share


class Genetic(Method):
    """Also plain annealing, whose children are copies that get a local search."""

    title = "generations of children"

    def sized(self, search: Search, stop: Stop) -> Search:
        problem, algorithm, batching, _ = search
        if not in_sweeps(algorithm):
            return search
        return suggesting(
            search,
            population=max(algorithm.population, batching.lanes),
            improve_limit=Algorithm.improve_limit,
            improve_steps=steps_in_sweeps(problem, algorithm),
        )

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        if state.tuning is not None:
            search = search._replace(problem=search.problem._changed(operator_parameters=state.tuning))
        problem, algorithm, batching, _ = search

        def make(matings: Matings) -> tuple[Population, Scores | None]:
            crossed, genes = offspring(key, search, state, matings, timing.after)
            children = scored(
                search, arrivals.placed(matings, genes) if arrivals else genes, matings.is_wanted
            )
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

    def parts(self, search: Search) -> dict[str, str]:
        algorithm, parts = search.algorithm, {}
        if algorithm.crossovers:
            names = ", ".join(map(operator_name, algorithm.crossovers))
            parts["cross"] = f"{algorithm.crossover_rate:.0%} of the pairs by {names}"
        if algorithm.mutations:
            names = ", ".join(map(operator_name, algorithm.mutations))
            parts["mutate"] = f"{algorithm.mutation_rate:.0%} of the children by {names}"
        if has_local_search(algorithm):
            share = min(algorithm.improve_rate, algorithm.improve_limit / algorithm.population)
            name = Toolkit(search.problem, algorithm).name_of_local_search
            parts["improve"] = f"{share:.0%} of the children by {algorithm.improve_steps:,} steps of {name}"
        rivals = "parents and children" if is_elitist(algorithm) else "the children alone"
        return parts | {"replace": f"{self.survival.description} of {rivals}"}


def shares(algorithm: Algorithm, state: State) -> tuple[Float[Array, "K"], Float[Array, "J"]]:
    """The probability of each crossover and of each mutation."""
    return (
        state.crossovers.probabilities(algorithm.adaptation, algorithm.crossover_floor),
        state.mutations.probabilities(algorithm.adaptation, algorithm.mutation_floor),
    )


def penalty_weights(search: Search, state: State) -> Float[Array, "C"]:
    """Those of the population that runs next. Empty if the algorithm has none."""
    turn = search.method.survival.turn(search, state)
    return turn.weights if turn else jnp.zeros(0, jnp.float32)


def leaders(search: Search, state: State, size: int) -> Batch:
    """The best of the population that runs next."""
    turn = search.method.survival.turn(search, state)
    return take(state.population.genes, (turn.offset if turn else 0) + iota(size))


def select(key: Key, search: Search, state: State) -> Matings:
    algorithm, size, turn = (
        search.algorithm,
        search.algorithm.population,
        search.method.survival.turn(search, state),
    )
    crossovers, mutations = map(
        Odds, (algorithm.crossover_rate, algorithm.mutation_rate), shares(algorithm, state)
    )
    parents = search.method.survival.parents(random.derive(key, PARENTS), search, state)
    improve_rate = jnp.minimum(
        algorithm.improve_rate, quotient(algorithm.improve_limit, turn.size if turn else size)
    )
    matings = draw_matings(key, parents, size, crossovers, mutations, improve_rate)
    return _thinned(algorithm, matings, turn) if turn else matings


def offspring(
    key: Key, search: Search, state: State, matings: Matings, progress: Share
) -> tuple[Batch, Batch]:
    """The children as crossover leaves them, and as they end up."""
    (problem, algorithm, batching, _), turn = search, search.method.survival.turn(search, state)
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
    algorithm, turn = search.algorithm, search.method.survival.turn(search, state)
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
    state, info = compete(key, search, state, children, born)
    is_mutated = _is_mutated(algorithm, matings)
    if state.tuning is not None:
        wins = mutating.wins.sum().astype(jnp.int32)
        adapt = search.problem.adapt_operators
        tuning = adapt(random.derive(key, TUNING), wins, count(is_mutated), info.advanced)
        state = state._replace(tuning=tuning)
    extra = 0 if unmutated is None else count(is_mutated)
    return state, info._replace(evaluations=born + extra, built=turn.builds if turn else info.built)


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


def _is_mutated(algorithm: Algorithm, matings: Matings) -> Bool[Array, "P"]:
    return matings.mutation < len(algorithm.mutations)
