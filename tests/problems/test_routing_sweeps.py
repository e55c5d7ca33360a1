"""Many proposals on one plan, of which those that share no trip are carried out together."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jaxperm.problems.routing._plans import genes_of, trips_of
from jaxperm.problems.routing._sweeps import _winners, sweeping
from routing_support import Town, region, scattered

from jaxperm import Checkpoint, Memetic, Stop, solve
from jaxperm.kernels import iota, random

MEMBERS = 24


@jax.jit
def one_sweep(problem, genes, number, progress):
    team, key = sweeping(problem._move()), random.derive(jax.random.key(0), number)
    layout = team.divide(key, genes, MEMBERS)
    bids = jax.vmap(lambda row: team.improve(random.derive(key, row), layout, row, 1, (progress, progress)))(
        iota(MEMBERS)
    )
    merged = team.merge(layout, bids)
    return merged, bids.proposal, _winners(problem._network.size, bids), problem.evaluate(merged)


@given(seed=st.integers(0, 2**32))
def test_a_sweep_gives_a_plan_that_has_changed_by_the_rises_of_its_winners(seed):
    town = Town(seed, tasks=60)
    trips = town.random_trips()
    for number in range(3):
        genes, proposals, wins, _ = jax.device_get(one_sweep(town.problem, genes_of(trips), number, 0.0))
        before, trips = town.scores(trips)[0], trips_of(genes)
        claimed = [trip for own in proposals.trips[wins] for trip in set(own[own >= 0])]
        assert town.is_plan(trips)
        assert len(claimed) == len(set(claimed))
        assert town.scores(trips)[0] == before + proposals.rise[wins].sum()


@pytest.mark.slow
def test_cold_sweeps_never_lengthen_an_electric_plan_with_its_charging():
    problem = region(1, customers=40, battery=60)
    problem._moves = problem._moves._replace(temperatures=0 * problem._moves.temperatures)
    genes, lengths = genes_of([[2 * task] for task in range(40)]), []
    for number in range(150):
        genes, *_, (length, *excesses) = one_sweep(problem, jnp.asarray(genes), number, 1.0)
        assert not any(excesses)
        lengths.append(float(length))
    assert max(np.diff(lengths)) < 1e-4 * lengths[0]
    assert lengths[-1] < 0.5 * lengths[0]


@pytest.mark.slow
def test_either_path_and_a_resumed_run_sweep_to_the_same_plan(tmp_path):
    def solved(generations, **options):
        brief = Memetic(population=32, improve_steps=8, construction="sample", sweeps=True)
        return solve(scattered(60), Stop(generations=generations), algorithm=brief, **options)

    native, vectorised = solved(8), solved(8, batching="vmap")
    solved(3, checkpoint=Checkpoint(tmp_path / "saved"))
    resumed = solved(8, checkpoint=Checkpoint(tmp_path / "saved", resume=True))
    assert native.solutions == vectorised.solutions == resumed.solutions
    assert native.best.objectives["distance"] < 0.8 * native.history[0].best["distance"]
