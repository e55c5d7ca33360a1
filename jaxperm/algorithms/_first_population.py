"""How every search starts: the first population is built, scored and ranked."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._model._population import Population
from jaxperm.algorithms._competition import compete, scored
from jaxperm.algorithms._population_sizing import sizes
from jaxperm.algorithms._search import Info, Search, State
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels import iota, random, take
from jaxperm.kernels.types import Batch, Index, Key
from jaxperm.operators._adaptation import Record
from jaxperm.pareto._archive import Archive


def init(key: Key, search: Search, given: Batch, given_rows: Index) -> tuple[State, Info]:
    """The first `given_rows` rows of `given` join the first population."""

    def make(rows: Int[Array, "p"]) -> Population:
        return scored(search, first_genes(key, search, given, given_rows, rows))

    return first_state(key, search, search.batching.spread(make, iota(max(len(given), first_size(search)))))


def first_size(search: Search) -> int:
    return search.method.survival.first_size(search)


def first_genes(key: Key, search: Search, given: Batch, given_rows: Index, rows: Int[Array, "p"]) -> Batch:
    toolkit = Toolkit(search.problem, search.algorithm, in_lockstep=not search.batching.native)
    build = toolkit.construction(sizes(search.algorithm)[0])
    built = search.batching.map(lambda row: build(random.derive(key, row)), rows)
    return jnp.where((rows < given_rows)[:, None], take(given, rows), built)


def first_state(key: Key, search: Search, first: Population) -> tuple[State, Info]:
    problem, algorithm, _, method = search
    records = Record.empty(len(algorithm.crossovers)), Record.empty(len(algorithm.mutations))
    population, sizing = method.survival.init(search, first)
    archive = Archive.empty(first, method.survival.archive_size(search))
    state = State(population, archive, *records, sizing, problem.operator_parameters)
    state, info = compete(key, search, state, first, jnp.int32(len(first.genes)))
    return state._replace(experience=method.init(search, state.population)), info
