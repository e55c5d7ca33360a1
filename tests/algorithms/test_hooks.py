"""The public ways to give a problem what the built-in ones have."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SMALL, Assignment, read_sample, tables

from jaxperm import (
    NSGA2,
    Annealing,
    InputError,
    Memetic,
    Prefixes,
    Proof,
    Space,
    Stop,
    evolve,
    operators,
    solve,
)


def test_the_defaults_that_anneal_say_so():
    for problem, kind in ((Assignment(tables()), Memetic), (read_sample("maintenance"), Annealing)):
        algorithm = problem.presets()["default"].algorithm
        assert (type(algorithm), algorithm.name) == (kind, kind.__name__.lower())
        assert not algorithm.elitist
        assert isinstance(algorithm, NSGA2)


def test_a_search_within_jax_code_reaches_its_target():
    problem = Assignment(tables(size=5))
    best = problem.all_values().min()
    search = jax.jit(lambda key, own: evolve(key, own, SMALL, Stop(generations=200, target=float(best))))
    assert problem.plain(search(jax.random.key(0), problem).tolist()) == best
    with pytest.raises(InputError, match="a limit on generations"):
        evolve(jax.random.key(0), problem, SMALL, Stop(seconds=1))


def test_operators_are_had_by_name():
    space, x = Space.permutation(6), jnp.arange(6)
    assert sorted(operators.crossover("pmx", space)(jax.random.key(0), x, x[::-1]).tolist()) == x.tolist()
    assert (operators.mutation("exchange(1,1)", space)(jax.random.key(0), x) != x).sum() == 2
    with pytest.raises(InputError, match="Did you mean 'pmx'"):
        operators.crossover("PMX", space)


def test_a_proof_ends_the_search_and_a_bound_counts_only_for_a_minimum():
    class Bounded(Assignment):
        def prior_proof(self):
            return Proof(lower_bound=float(self.all_values().min()))

    least = solve(Bounded(tables(size=4)), Stop(generations=500), algorithm=SMALL)
    assert (least.stop_reason, least.optimal, least.front[0, 0]) == ("optimal", True, least.lower_bound)
    most = solve(Bounded(tables(size=4) * 0, {"cost": "max"}), Stop(generations=0), algorithm=SMALL)
    assert (most.optimal, most.lower_bound) == (False, None)


def test_an_edit_of_a_prefix_scorer_is_seen():
    class Guided(Assignment):
        def prefix_scorer(self):
            def longer(prefix, node):
                return prefix[0] + 1, prefix[1] + 99 * jnp.abs(node - jnp.asarray(wanted)[prefix[0]])

            return Prefixes((np.int32(0), np.int32(0)), longer, lambda prefix: (0, prefix[1]))

    algorithm = NSGA2(population=2, crossovers=[], mutations=[], construction="nearest-neighbor")
    for wanted in ((2, 0, 1, 3), (3, 2, 0, 1)):
        result = solve(Guided(-tables(2, 4), constraints=["c"]), Stop(generations=0), algorithm=algorithm)
        assert result.best.sequence == wanted
