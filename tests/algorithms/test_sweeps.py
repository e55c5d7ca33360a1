"""The sweep form of the default search."""

import jax
import jax.numpy as jnp
import pytest
from algorithms.test_memetic import FORMS, TOURS
from jaxperm.problems.firefighter import Firefighter
from routing_support import scattered
from support import AsOnAccelerator, quick_only, slow

from experiments._workloads import GENETIC_ALGORITHMS, genetic_algorithm, shaped_for
from jaxperm import InputError, Memetic, Stop, solve
from jaxperm._compiling._program import Program
from jaxperm._hardware._batching import Batching
from jaxperm._model._space import gene_dtype
from jaxperm.algorithms._first_population import init
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._timing import Timing
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels._native import equations, has_control_flow

CARD = AsOnAccelerator(False, tuple(jax.devices()[:1]))
SWEEPING = {"routing": scattered(300), "fire": Firefighter.random(500, values=0), **FORMS}


def default_on(problem, batching):
    return shaped_for(problem, problem.presets()["default"].algorithm, batching)


def loops_by_row(jaxpr):
    """Those that have a bound of their own for each row."""
    conditions = (one.params["cond_jaxpr"] for one in equations(jaxpr) if one.primitive.name == "while")
    return sum(condition.out_avals[0].size > 1 for condition in conditions)


def sequential_forms(jaxpr):
    """The long inputs of kernels that were called outside `vmap`, which launch work for each element."""
    calls = [one for one in equations(jaxpr) if one.primitive.name == "custom_vmap_call"]
    loops = [one for one in calls if has_control_flow(one.params["call"].jaxpr)]
    return [name.aval for one in loops for name in one.invars if name.aval.size > 16]


def generation(key, search):
    search = search._replace(problem=Program.of(search.problem, search.algorithm).problem)
    given = jnp.zeros((1, search.problem.space.max_length), gene_dtype(search.problem.space))
    state = jax.eval_shape(init, key, search, given, 0)[0]
    timing = Timing(jnp.float32(0), jnp.float32(1), jnp.bool_(False))
    return jax.make_jaxpr(search.method.step)(key, search, state, timing, None).jaxpr


@pytest.mark.parametrize("name", quick_only(SWEEPING, "routing", "fire"))
def test_the_sweep_form_has_many_rows_and_no_loop_with_a_bound_for_each(name):
    sweeping, looping = default_on(SWEEPING[name], CARD), default_on(SWEEPING[name], Batching.named("native"))
    assert (sweeping.algorithm.sweeps, looping.algorithm.sweeps) == (True, False)
    assert sweeping.algorithm.population >= 256 > looping.algorithm.population
    step = generation(jax.random.key(0), sweeping)
    assert (loops_by_row(step), sequential_forms(step)) == (0, [])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["directed", "an open path", "fixed ends"])
def test_sweeps_find_the_shortest_tour(name):
    model, optimum = TOURS[name]
    result = solve(
        model, Stop(generations=40), algorithm=Memetic(population=32, sweeps=True), batching="vmap"
    )
    assert result.best.objectives["cost"] == optimum()


@pytest.mark.parametrize("form", [slow("tour"), slow("swaps")])
def test_sweeps_give_the_same_result_on_either_path(form):
    brief = Memetic(population=6, improve_steps=16, sweeps=True)
    native, vectorised = (
        solve(FORMS[form], Stop(generations=6), algorithm=brief, batching=path) for path in ("native", "vmap")
    )
    assert native.solutions == vectorised.solutions
    assert native.history[-1].best != native.history[0].best


def test_sweeps_is_a_switch():
    with pytest.raises(InputError, match="sweeps must be true or false, not 3"):
        Memetic(sweeps=3)


@pytest.mark.parametrize("author", quick_only(GENETIC_ALGORITHMS, "Lacomme"))
def test_a_papers_algorithm_at_full_width_has_no_loop_by_row_and_no_approximation(author):
    problem, algorithm = genetic_algorithm(author, 100_000)
    step = generation(jax.random.key(0), genetic(problem, suited(problem, algorithm), CARD))
    assert (loops_by_row(step), sequential_forms(step)) == (0, [])
    looping = {one.primitive.name for one in equations(step) if one.outvars[0].aval.dtype == jnp.float32}
    assert not looping & {"div", "sqrt", "pow", "exp", "log", "log1p"}
